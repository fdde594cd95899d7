# A leak of unknown place and rate, in an aquifer of unknown conductivity: docs/transport.md.
name: leak
file: null
