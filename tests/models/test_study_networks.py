"""The networks of Hatamian, John and Yoon."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional

from ecgnoise.models.hatamian import HatamianCnn
from ecgnoise.models.john import Vgg
from ecgnoise.models.trained import slide_windows
from ecgnoise.models.yoon import TwoBranchCnn, spectral_conv1d
from ecgnoise.transforms.waveform import Windows


def weights(network):
    return sum(layer.weight.numel() for layer in network.modules() if isinstance(layer, torch.nn.Conv2d))


def test_the_separable_twin_has_the_weights_that_factoring_predicts():
    plain, separable = (HatamianCnn(1, twin, (8, 16, 32)) for twin in (False, True))
    assert weights(plain) == 8 * 24 + 7 * (8 * 16 + 16 * 32)
    assert weights(separable) == 8 * 24 + 7 * (8 + 16) + 8 * 16 + 16 * 32


def test_the_vgg_has_sixteen_layers_with_its_head():
    layers = Vgg(1, 3000, (8, 8, 4, 2, 2), 4).modules()
    assert sum(isinstance(layer, torch.nn.Conv2d | torch.nn.Linear) for layer in layers) + 1 == 16


@given(st.integers(1, 97), st.integers(0, 300))
def test_convolution_through_spectra_is_convolution(kernel, extra):
    torch.manual_seed(0)
    maps, weight = torch.randn(2, 3, kernel + extra), torch.randn(4, 3, kernel)
    assert torch.allclose(spectral_conv1d(maps, weight), functional.conv1d(maps, weight), atol=2e-4)


@pytest.mark.filterwarnings("ignore:Using padding='same'")
def test_a_branch_is_the_papers_convolution_relu_and_pooling():
    branch, signal = TwoBranchCnn(1, 1250, depth=3, kernel=48).branches[0], torch.rand(2, 1, 1250)
    expected = signal
    for block in branch:
        torch.nn.init.normal_(block.convolution.bias)
        maps = functional.conv1d(expected, block.convolution.weight, block.convolution.bias, padding="same")
        expected = functional.max_pool1d(functional.pad(maps.relu(), (8, 10 + maps.shape[-1] % 2)), 20, 2)
    assert torch.allclose(branch(signal), expected, atol=1e-3)


@pytest.mark.parametrize(("branches", "unused"), [("time", 1), ("frequency", 0)])
def test_an_ablation_sees_one_branch(branches, unused):
    inputs = torch.rand(1, 1, 2, 1250, requires_grad=True)
    TwoBranchCnn(1, depth=1, branches=branches)(inputs).sum().backward()
    assert [bool(row.any()) for row in inputs.grad[0, 0]] == [row != unused for row in range(2)]


@given(st.sampled_from([7, 20, 50]), st.integers(10, 130), st.sampled_from([0.1, 0.3, 0.7]))
def test_sliding_averages_every_answer_that_covers_a_moment(samples, length, stride_s):
    windows, signal = Windows(samples, 10, stride_s), np.random.default_rng(0).random((1, length))
    width, answers = samples // windows.steps, [[] for _ in range(length)]
    repeated = np.resize(signal[0], max(length, samples))
    last = len(repeated) - samples
    for start in {*range(0, last, round(10 * stride_s)), last}:
        for at in range(start, min(start + samples, length)):
            step = start + (at - start) // width * width
            answers[at].append(repeated[step : step + width].mean())
    expected = np.reshape([np.mean(own) for own in answers[: length // 10 * 10]], (-1, 10)).mean(axis=1)
    found = slide_windows(lambda batch: batch.reshape(-1, width).mean(axis=1), signal, windows)
    assert found == pytest.approx(expected)
