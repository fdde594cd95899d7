# problem.file is a Python file whose build() returns a hIPPYlib model: docs/fenics.md.
name: hippylib
file: null
