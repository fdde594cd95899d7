# A leak of unknown place and rate, in an aquifer of unknown conductivity: docs/guides/transport.md.
name: leak
file: null
