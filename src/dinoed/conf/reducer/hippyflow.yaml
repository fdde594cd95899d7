defaults: [dis_dos, _self_]
input: {kind: hippyflow_as}
output: {kind: hippyflow_pod}
