defaults: [default, _self_]
cells: 32
