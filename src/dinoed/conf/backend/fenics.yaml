defaults: [skfem, _self_]
name: fenics
