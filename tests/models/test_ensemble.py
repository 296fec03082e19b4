"""The ensemble and mixup of the robust recipe. `test_contract.py` covers the network too."""

import pytest
import torch
from torch import nn

from ecgnoise.models.ensemble1d import Ensemble1d
from ecgnoise.models.network import Head, Network
from ecgnoise.training.mixup import Mixup


def test_each_record_trains_one_member_and_a_test_takes_the_mean_of_their_logits():
    torch.manual_seed(0)
    body, head, signals = Ensemble1d(2, 3, (4, 4), dropout=0), nn.Linear(12, 2), torch.randn(6, 2, 64)
    head(body(signals))[:2].square().sum().backward()
    assert [bool(next(one.parameters()).grad.any()) for one in body.members] == [True, False, False]
    together = head(body.eval()(signals))
    body.training = True  # Its batch norms stay as in a test.
    alone = head(body(signals.repeat(3, 1, 1))).view(3, 6, 2)
    assert together.detach() == pytest.approx(alone.mean(0).detach(), abs=1e-5)


def test_mixup_blends_a_label_as_it_blends_its_record():
    module, labels, seen = Mixup(nn.Flatten(), alpha=2), torch.eye(8), []
    module.log, module.loss = lambda *_, **__: None, lambda *pair: seen.extend(pair)
    module.training_step((labels[:, None], labels), 0)
    assert torch.equal(*seen)
    assert seen[1].sum(1) == pytest.approx(torch.ones(8))
    assert (seen[1] > 0).sum(1).tolist() == [2] * 8


def test_both_take_a_step_on_another_device():
    module = Mixup(Network(Ensemble1d(12), Head(6 * 64, 5)), multilabel=True).to("meta")
    module.log = lambda *_, **__: None
    batch = torch.zeros(13, 12, 256, device="meta"), torch.zeros(13, 5, device="meta")
    module.training_step(batch, 0).backward()
    assert {one.grad.device.type for one in module.parameters()} == {"meta"}
