#!/bin/sh
# Trains the network of gated.py and dinoed's own, each with and without Jacobians, compares them, and designs with
# the best. Arguments, such as problem=cdr2d or paths.root=DIR, go to all three commands.
set -e
gated="$(dirname "$0")/gated.py:Gated"
dinoed train -m "network._target_=null,$gated" loss=dino,no_jacobian tracking.experiment=networks "$@"
dinoed compare tracking.experiment=networks "$@"
dinoed design "network._target_=$gated" "$@"
