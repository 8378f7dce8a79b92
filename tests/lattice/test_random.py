import numpy as np
import pytest
from scipy import stats

from parlqcd.kernels.philox import philox
from parlqcd.lattice.layout import EVEN, Layout
from parlqcd.lattice.random import Purpose, Stream
from tests import oracle

FOUR_SIGMA = 6e-5
STREAM = Stream(7, Purpose.MOMENTA, 3, 1)


# The known answers that come with Random123.
@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_published_words(counter, key, answer):
    words = np.array([counter], np.uint32)
    philox(words, *key)
    assert words[0].tolist() == answer


def test_every_part_of_the_key_changes_the_numbers():
    streams = [STREAM, Stream(8, 1, 3, 1), Stream(7 + 2**40, 1, 3, 1), Stream(7, 2, 3, 1)]
    streams += [Stream(7, 1, 4, 1), Stream(7, 1, 3, 2), Stream(7, 1, 1, 3)]
    words = np.array([stream.words(np.array([0, 1, 2**32, 2**33]), 3) for stream in streams])
    assert len(np.unique(words)) == words.size


def test_distributions():
    z = STREAM.gaussian(np.arange(20_000), 5).ravel()
    assert stats.kstest(STREAM.uniform(100_000), "uniform").pvalue > FOUR_SIGMA
    for part in (z.real, z.imag, (z.real + z.imag) / np.sqrt(2)):
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > FOUR_SIGMA


def test_z2_noise_has_unit_entries_and_no_correlations():
    count = 40_000
    noise = STREAM.z2(np.arange(count)[:, None], 12).reshape(count, 24)
    np.testing.assert_allclose(abs(noise), np.sqrt(0.5), rtol=1e-15)
    np.testing.assert_allclose(2 * noise.T @ noise / count, np.eye(24), atol=4 / np.sqrt(count))


def test_noise_is_the_same_on_every_grid(comm):
    size = (4, 4, 4, 4)
    whole = STREAM.z2(np.arange(256)[:, None], 12).reshape(*size, 12, 2).view(complex)[..., 0]
    for lattice in oracle.lattices(size, comm):
        layout = Layout(lattice)
        expected = layout.fold(whole[lattice.block()], EVEN, layout.zeros(layout.sites, 12))
        np.testing.assert_array_equal(STREAM.z2(layout.global_sites[EVEN], 12), expected)
