defaults: [dis_dos, _self_]
input: {kind: kle}
output: {kind: dos}
