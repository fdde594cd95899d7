defaults: [default, _self_]
cells: 128
