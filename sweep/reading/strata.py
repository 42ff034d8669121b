"""Strata, the arrays over them, and how their elements are named."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

from sweep.errors import listed, suggestion
from sweep.reading.text import NAME, plain_expression

_KEY = re.compile(rf"({NAME.pattern})\s*\[([^\[\]]*)\]")
_INDEX = re.compile(rf"({NAME.pattern})\s*(?:([-+])\s*([0-9]{{1,9}}))?")
Position = tuple[int, ...]


def bare(label: str) -> str:
    """What counts in a label: not its spaces, quotes or typography."""
    return re.sub(r"""[\s'"]""", "", plain_expression(label))


@dataclass(frozen=True)
class Stratum:
    name: str
    labels: tuple[str, ...]

    @cached_property
    def _lookups(self) -> dict[Callable[[str], str], dict[str, list[int]]]:
        return {}

    def positions_by(self, spelling: Callable[[str], str]) -> dict[str, list[int]]:
        if spelling not in self._lookups:
            found: dict[str, list[int]] = {}
            for k, label in enumerate(self.labels):
                found.setdefault(spelling(label), []).append(k)
            self._lookups[spelling] = found
        return self._lookups[spelling]

    def position(self, label: str) -> int | None:
        return next(iter(self.positions_by(bare).get(bare(label), ())), None)

    @cached_property
    def coordinate(self) -> list[int] | list[str]:
        """Its labels; as numbers, if all are whole ones."""
        whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", label) for label in self.labels)
        return list(map(int, self.labels)) if whole else list(self.labels)

    def number(self, position: int) -> int:
        """What an index stands for in arithmetic: its label, or else its place from 1."""
        label = self.coordinate[position]
        return label if isinstance(label, int) else position + 1


@dataclass(frozen=True)
class Shape:
    """That of a name. A plain one has no strata, and one element."""

    name: str
    strata: tuple[Stratum, ...] = ()

    @cached_property
    def sizes(self) -> Position:
        return tuple(len(stratum.labels) for stratum in self.strata)

    @property
    def size(self) -> int:
        return math.prod(self.sizes)

    @property
    def dims(self) -> tuple[str, ...]:
        """In a result, where a stratum that comes twice is age and age_2."""
        return tuple(numbered([stratum.name for stratum in self.strata], "_"))

    @property
    def general(self) -> str:
        return self._with([stratum.name for stratum in self.strata])

    def _with(self, parts: Sequence[str]) -> str:
        return f"{self.name}[{', '.join(parts)}]" if parts else self.name

    def positions(self) -> Iterator[Position]:
        return product(*map(range, self.sizes))

    def offset(self, position: Sequence[int]) -> int | None:
        """In the list of all elements; None outside the range."""
        offset = 0
        for k, size in zip(position, self.sizes, strict=True):
            if not 0 <= k < size:
                return None
            offset = offset * size + k
        return offset

    def element(self, position: Position) -> str:
        return self._with([s.labels[k] for s, k in zip(self.strata, position, strict=True)])

    @cached_property
    def elements(self) -> list[str]:
        return [self._with(labels) for labels in product(*(s.labels for s in self.strata))]

    def check_count(self, indices: Sequence[str]) -> None:
        if len(indices) != (count := len(self.strata)):
            has = "1 stratum" if count == 1 else f"{count} strata"
            raise ValueError(f"{self.name} has {has}, not {len(indices)}. Write {self.general}.")


def numbered(names: Sequence[str], mark: str) -> list[str]:
    """With the second of two alike told apart, as age#2."""
    counts = [names[: k + 1].count(name) for k, name in enumerate(names)]
    return [name + f"{mark}{n}" * (n > 1) for name, n in zip(names, counts, strict=True)]


def split_key(key: str) -> tuple[str, list[str]]:
    """The name, and what stands between the commas of its brackets."""
    match = _KEY.fullmatch(key)
    return (match[1], [part.strip() for part in match[2].split(",")]) if match else (key, [])


class Index(NamedTuple):
    """A variable plus an offset; or, with no variable, a fixed position."""

    variable: str
    offset: int


def read_indices(
    shape: Shape, texts: Sequence[str], bound: Mapping[str, Stratum], strata: Mapping[str, Stratum]
) -> list[Index]:
    """Of an element in an expression. Raises ValueError with the cause and the way out."""
    shape.check_count(texts)
    matches = [_INDEX.fullmatch(text.strip()) for text in texts]
    names = [match[1] if match else "" for match in matches]
    indices = []
    for text, stratum, match, name, variable in zip(
        texts, shape.strata, matches, names, numbered(names, "#"), strict=True
    ):
        position = stratum.position(text)
        if match and name in bound:
            if position is not None:
                raise ValueError(f"{name} is both an index here and a label. Rename the index.")
            if names.count(name) == 1:
                refuse_if_repeated(name, bound)
            if bound[name] is not stratum:
                raise ValueError(
                    f"{name} runs over {bound[name].name}, and {shape.name} needs an index of "
                    f"{stratum.name} there. It is {shape.general}."
                )
            offset = int(match[2] + match[3]) if match[2] else 0
            indices.append(Index(variable if variable in bound else name, offset))
        elif position is not None:
            indices.append(Index("", position))
        elif name in strata and strata[name] is not stratum:
            raise ValueError(f"{shape.name} has no index {name} there. It is {shape.general}.")
        else:
            raise ValueError(_unknown(shape, stratum, text.strip(), name))
    return indices


def refuse_if_repeated(name: str, bound: Mapping[str, Stratum]) -> None:
    if f"{name}#2" in bound:
        raise ValueError(
            f"{name} could be either index of this entry. Name them in its key, as in "
            f'"C[i in {name}, j in {name}]".'
        )


def _unknown(shape: Shape, stratum: Stratum, text: str, name: str) -> str:
    summed = f"sum({shape.name}[j] for j in {stratum.name})"
    summed = summed if len(shape.strata) == 1 else f"sum(... for j in {stratum.name})"
    if name == stratum.name:
        return (
            f"the index {name} is not bound here. Put [{name}] in this entry's key, name one of "
            f"{listed(stratum.labels, 4)}, or write {summed}."
        )
    return (
        f"{text!r} is no label of {stratum.name}, and no index that is bound here. "
        f"{suggestion(text, stratum.labels)} To add up over {stratum.name}, write {summed}."
    )


class Pattern(NamedTuple):
    """The elements that a key stands for."""

    shape: Shape
    indices: list[Index]

    @property
    def bound(self) -> dict[str, Stratum]:
        pairs = zip(self.indices, self.shape.strata, strict=True)
        return {index.variable: stratum for index, stratum in pairs if index.variable}

    @property
    def free(self) -> Shape:
        """The part of the shape that no label fixes."""
        return Shape(self.shape.name, tuple(self.bound.values()))

    def positions(self) -> Iterator[Position]:
        pairs = zip(self.indices, self.shape.sizes, strict=True)
        return product(
            *(range(size) if index.variable else [index.offset] for index, size in pairs)
        )

    def variables_at(self, position: Position) -> dict[str, int]:
        return {i.variable: k for i, k in zip(self.indices, position, strict=True) if i.variable}


def stratum_in(text: str) -> tuple[str, str]:
    """Of "age" or "i in age" in a key: the variable, and the stratum's name."""
    match = re.fullmatch(rf"({NAME.pattern})\s+in\s+({NAME.pattern})", text)
    return (match[1], match[2]) if match else (text, text)


def read_pattern(
    shape: Shape, texts: Sequence[str], fixed: Mapping[str, int] | None = None
) -> Pattern:
    """Of a key. With no brackets it is the whole array. `fixed` strata stand for one label."""
    texts = texts or [stratum.name for stratum in shape.strata]
    shape.check_count(texts)
    indices, variables = [], numbered([stratum_in(text)[0] for text in texts], "#")
    for text, variable, stratum in zip(texts, variables, shape.strata, strict=True):
        if stratum_in(text)[1] == stratum.name:
            is_fixed = fixed and variable in fixed
            indices.append(Index("", fixed[variable]) if fixed and is_fixed else Index(variable, 0))
        elif (position := stratum.position(text)) is not None:
            indices.append(Index("", position))
        else:
            raise ValueError(
                f"{text!r} is no label of {stratum.name}. {suggestion(text, stratum.labels)} "
                f"For all of them, write {shape.general}."
            )
    return Pattern(shape, indices)
