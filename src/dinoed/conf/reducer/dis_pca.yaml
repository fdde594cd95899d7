defaults: [dis_dos, _self_]
input: {kind: dis}
output: {kind: pca}
