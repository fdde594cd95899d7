"""A user's module as the one hidden layer of a network. Its Jacobian comes from `torch.func`."""

import copy
from contextlib import ExitStack

import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel

from dinoed.errors import DinoedError
from dinoed.surrogate.networks.arithmetic import Arithmetic, Values
from dinoed.surrogate.networks.layers import Function, Layer, Pullback
from dinoed.surrogate.networks.own_code import blaming_code, build, short_name, source_mark
from dinoed.surrogate.networks.settings import NetworkSettings


class OwnLayer(Layer):
    """The Jacobian is always that of the module in `eval` mode, which is the function that designs use."""

    def __init__(self, settings: NetworkSettings, inputs: int, outputs: int) -> None:
        super().__init__()
        code = settings.target
        module = build(code, nn.Module, "inputs, outputs, **network.options", inputs, outputs, **settings.options)
        self.module, self.source = module.float().eval(), source_mark(code)
        self.eval()
        with blaming_code(code):
            fault = self._fault(inputs, outputs)
        if fault:
            raise DinoedError(f"The network {short_name(code)} {fault}.")

    def _fault(self, inputs: int, outputs: int) -> str | None:
        points = torch.randn(3, inputs, generator=torch.Generator().manual_seed(0))
        values = self.module(points.clone())  # which also gives lazy layers their sizes
        if not isinstance(values, Tensor) or values.shape != (3, outputs):
            given = tuple(values.shape) if isinstance(values, Tensor) else f"a {type(values).__name__}"
            return f"must map (batch, {inputs}) to (batch, {outputs}), but for a batch of 3 it gives {given}"
        if not values.requires_grad and torch.is_grad_enabled():
            return "has no weights that its outputs depend on"
        if any(not isinstance(each, Tensor) or each.is_complex() for each in self.module.state_dict().values()):
            return "must hold only real tensors. Store a complex one as pairs, and use torch.view_as_complex"
        try:
            precise = copy.deepcopy(self.module).double()
            together, alone = precise(points.double()), precise(points[:1].double())
        except RuntimeError as error:
            return f"must run in double precision too. Register its tensors as parameters or buffers ({error})"
        if alone.shape != (1, outputs) or not torch.allclose(together[:1], alone, rtol=1e-6, atol=1e-9):
            return "must give each row of a batch the same finite outputs as it would alone, in eval mode"
        try:
            self._pulled(points, torch.ones(3, 2, outputs))
        except RuntimeError as error:
            return f"cannot be differentiated by torch.func ({error})"
        return None

    def _values(self, inputs: Tensor) -> Tensor:
        return self.module(inputs.clone())  # it may work in place

    def _pulled(self, inputs: Tensor, rows: Tensor) -> Tensor:
        """No sample affects another, so one backward pass gives a row of every sample's Jacobian."""
        with ExitStack() as stack:
            if self.training:
                stack.callback(self.module.train)
                stack.enter_context(sdpa_kernel(SDPBackend.MATH))  # fused attention has no second derivative
                self.module.eval()
            pull = torch.func.vjp(self._values, inputs)[1]
            if rows.shape[1] == 1:  # as in MCMC, where vmap's overhead would count
                return pull(rows[:, 0])[0][:, None]
            return torch.func.vmap(pull, in_dims=1, out_dims=1)(rows)[0]

    def function(self, ops: Arithmetic) -> Function:
        def own(inputs: Values) -> tuple[Values, Pullback]:
            leading, batch = inputs.shape[:-1], torch.as_tensor(inputs).reshape(-1, inputs.shape[-1])

            def pullback(rows: Values) -> Values:
                each = torch.as_tensor(rows).expand(*leading, -1, -1).reshape(len(batch), *rows.shape[-2:])
                return ops.array(self._pulled(batch, each).reshape(*leading, rows.shape[-2], -1))

            return ops.array(self._values(batch).reshape(*leading, -1)), pullback

        return own
