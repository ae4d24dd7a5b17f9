"""However a table is saved, it gives its own numbers. However it is damaged, it gives a message."""

import io
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from labsense.errors import InputError
from labsense.files.measurements import read_counts, read_quadratures
from labsense.physics.probes import Detection
from labsense.physics.readouts.homodyne import homodyne_statistics
from labsense.physics.readouts.photon_counts import count_statistics

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=80,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
generators = st.integers(0, 2**32).map(np.random.default_rng)


@dataclass
class Style:
    delimiter: str
    decimal: str
    encoding: str
    ending: str
    title: str
    quote: str
    gaps: bool
    final_newline: bool

    def lines(self, rows):
        lines = [self.title] if self.title else []
        for number, row in enumerate(rows):
            cells = [self.quote + cell.replace(".", self.decimal) + self.quote for cell in row]
            lines += [""] * (self.gaps and number % 7 == 3) + [self.delimiter.join(cells)]
        return lines

    def encode(self, lines):
        return (self.ending.join(lines) + self.ending * self.final_newline).encode(self.encoding)


styles = st.builds(
    Style,
    st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "Küvette im Strahl bei 20 °C", "# 2024-05-01, gain 1.5"]),
    st.sampled_from(["", '"']),
    st.booleans(),
    st.booleans(),
).filter(lambda style: style.decimal not in style.delimiter)
orders = st.none() | st.permutations(["Idler", "RETURN", "shot", "note"])


def count_rows(pairs, order, spelling="{}"):
    rows = [
        {"Idler": spelling.format(i), "RETURN": spelling.format(r), "shot": str(n), "note": "ok"}
        for n, (i, r) in enumerate(pairs)
    ]
    body = [[row[name] for name in order or ("Idler", "RETURN")] for row in rows]
    return [order, *body] if order else body


@seeded
@given(generators, styles, orders, st.sampled_from(["{}", "{:.1f}", "{:.3e}"]))
def test_counts_in_any_style(saved, rng, style, order, spelling):
    pairs = rng.poisson([0.7, 2.0], (40, 2))
    path = saved(style.encode(style.lines(count_rows(pairs, order, spelling))))
    statistics = read_counts(path, Detection.BOTH, (3, 4)).statistics
    assert np.array_equal(statistics, count_statistics(*pairs.T, (4, 5)))


@seeded
@given(generators, styles, orders, st.integers(0, 39), st.sampled_from(["-1", "2.5", "NaN", "1O", "#N/A"]))
def test_a_bad_count_is_found_on_any_line(saved, rng, style, order, row, cell):
    pairs = rng.poisson([0.7, 2.0], (40, 2)).astype(object)
    pairs[row, rng.integers(2)] = "HERE"
    lines = style.lines(count_rows(pairs, order))
    number = next(number for number, line in enumerate(lines, 1) if "HERE" in line)
    lines[number - 1] = lines[number - 1].replace("HERE", cell)
    with pytest.raises(InputError, match=f"line {number}[,:]"):
        read_counts(saved(style.encode(lines)), Detection.BOTH)


@seeded
@given(generators, styles, st.booleans(), st.integers(2, 6), st.integers(2, 6))
def test_histograms_in_any_style(saved, rng, style, long, rows, columns):
    matrix = rng.geometric(0.002, (rows, columns))
    if long:
        table = [["count", "idler", "return"], *([c, i, r] for (i, r), c in np.ndenumerate(matrix))]
    else:
        table = [["idler/return", *range(columns)], *([i, *row] for i, row in enumerate(matrix))]
    path = saved(style.encode(style.lines([list(map(str, row)) for row in table])))
    assert np.array_equal(read_counts(path, Detection.BOTH).statistics, matrix)


@seeded
@given(generators, styles, st.booleans(), st.booleans(), st.sampled_from(["{:.6f}", "{:.6e}", "{}"]))
def test_quadratures_in_any_style(saved, rng, style, header, timed, spelling):
    cells = [spelling.format(x) for x in rng.normal(0, 0.5, 100)]
    rows = [["time", "x"]] * header + [[f"{n / 4}", cell] for n, cell in enumerate(cells)]
    path = saved(style.encode(style.lines([row if timed else row[1:] for row in rows])))
    assert read_quadratures(path) == pytest.approx(homodyne_statistics(np.array(cells, dtype=float)))


def stored(save):
    buffer = io.BytesIO()
    save(buffer, np.arange(40).reshape(20, 2) % 3)
    return buffer.getvalue()


PIECES = [*'0123,,;\t \n\n\n."-+e#', "idler", "return", "count", "9+", "nan", "total", "1e400", "0,1,2,3"]
scraps = st.lists(st.sampled_from(PIECES), max_size=40).map(lambda pieces: "".join(pieces).encode())
damaged = st.builds(
    lambda content, place, patch: content[:place] + patch + content[place + len(patch) :],
    st.sampled_from([stored(np.save), stored(np.savez_compressed)]),
    st.integers(0, 250),
    st.binary(min_size=1, max_size=3),
)


@settings(seeded, max_examples=300)
@given(
    scraps | damaged | st.binary(max_size=60),
    st.sampled_from(list(Detection)),
    st.sampled_from([None, "shots", "histogram"]),
)
def test_any_bytes_give_statistics_or_one_line(saved, content, detection, layout):
    try:
        if detection is Detection.HOMODYNE:
            statistics = read_quadratures(saved(content))
        else:
            statistics = read_counts(saved(content), detection, None, layout).statistics
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(statistics).all()
        assert statistics.any()
