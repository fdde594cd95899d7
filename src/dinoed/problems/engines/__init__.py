"""How each kind of model is run at many draws. A problem's `engine` is the one that suits its model."""
