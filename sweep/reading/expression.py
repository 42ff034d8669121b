"""The expression language, by recursive descent. Text is never evaluated.

sum       = product (("+" | "-") product)*
product   = signed (("*" | "/") signed)*
signed    = ("+" | "-")* atom (("^" | "**") signed)?
atom      = number | name | function "(" arguments ")" | "(" sum ")"
condition = all ("or" all)*
all       = test ("and" test)*
test      = "not"* ("(" condition ")" | sum (comparison sum)+)
"""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, NoReturn

from sweep import limits
from sweep.errors import InputError, closest, quoted
from sweep.reading.text import plain_expression
from sweep_kernels.graph.expr import ONE, ZERO, Expr, apply, number
from sweep_kernels.graph.operations import remainder, where

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "min", "max", "where")
RESERVED = (*FUNCTIONS, "t", "pi")
# These, and the words of conditions, are the user's own in a file that declares them.
_FURTHER: dict[str, Callable[..., Expr]] = {
    "floor": lambda a: apply("floor", a),
    "ceil": lambda a: -apply("floor", -a),
    "log10": lambda a: apply("log10", a),
    "mod": remainder,
}
Functions = Mapping[str, Callable[[Expr], Expr]]  # the file's own
NAME = re.compile(r"[^\W\d][\w\u0300-\u036f]*")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_OPERATIONS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "eq"}
DECIMAL_COMMA = "Write decimals with a point (0.071, not 0,071), and thousands with no separator."
_ADVICE = {
    ",": DECIMAL_COMMA,
    "=": "Give only the right-hand side of the equation. To compare, write ==.",
    "%": "Write a share as a decimal: 0.5, not 50%. For a remainder, write mod(t, 7).",
    "√": "Write sqrt(...).",
    **dict.fromkeys("&|!", "Join conditions with the words and, or and not."),
    **dict.fromkeys(_COMPARISONS, "A comparison goes first in where(a < b, x, y)."),
    **dict.fromkeys("“”„‘’", "These are curly quotes. Use plain ones, round the whole expression."),
    **dict.fromkeys(")]}", "No bracket is open here, or a term is missing before it."),
}
# Valid arithmetic that a paper's typography more likely meant otherwise.
_PASTING_FAULTS = [
    (
        r"(?<![\w.^])\d+[·∙⋅](?!10[\^⁻⁰¹²³⁴-⁹])\d+",
        "this dot may be a decimal point",
        "Write 0.8 for a decimal, or 2*3 for a product.",
    ),
    (
        r"(?<=[\d\s])[×·∙⋅]\s*10[-−–]\d+(?![\w.])",
        "this power of ten seems to have lost its ^",
        "Write 1.5e-3 or 1.5*10^-3; to subtract, put spaces round the minus.",
    ),
    (
        r"^\s*\d[\d.]*–\d[\d.]*\s*$",
        "this seems to be a range",
        "Give one value here, and the range as [low, high] in a study's [vary].",
    ),
]


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def _tokens(text: str) -> list[_Token]:
    return [_Token(m.lastgroup or "", m[0], m.start()) for m in _TOKEN.finditer(text)]


def names_in(text: str) -> list[str]:
    return [token.text for token in _tokens(plain_expression(text)) if token.kind == "name"]


def canonical(text: str) -> str:
    """The same for texts that differ only in spacing, typography or the spelling of numbers."""
    tokens = _tokens(plain_expression(text).replace("**", "^"))
    return "".join(repr(float(t.text)) if t.kind == "number" else t.text for t in tokens)


def parse_expression(
    text: str,
    place: str,
    scope: Mapping[str, Expr],
    barred: Mapping[str, str] | None = None,
    functions: Functions | None = None,
    is_condition: bool = False,
) -> Expr:
    """`barred` gives, for names that exist but may not be used here, the reason."""
    for sign, cause, advice in _PASTING_FAULTS:
        if found := re.search(sign, text):
            raise InputError(
                f"{place}: {cause}{quoted(text, found.start(), len(found[0]))}{advice}"
            )
    parser = _Parser(plain_expression(text), place, scope, barred or {}, functions or {})
    result = parser.condition() if is_condition else parser.sum()
    if parser.next.kind != "end":
        parser.unexpected()
    return result


class _Parser:
    def __init__(
        self,
        text: str,
        place: str,
        scope: Mapping[str, Expr],
        barred: Mapping[str, str],
        functions: Functions,
    ) -> None:
        self._functions = functions
        self._text, self._place, self._scope, self._barred = text, place, scope, barred
        self._tokens = [*_tokens(text), _Token("end", "", len(text))]
        self._at = self._depth = 0

    @property
    def next(self) -> _Token:
        return self._tokens[self._at]

    def _take(self) -> _Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def _fail(self, token: _Token, cause: str, advice: str) -> NoReturn:
        mark = quoted(self._text, token.start, len(token.text))
        raise InputError(f"{self._place}: {cause}{mark}{advice}")

    def unexpected(self) -> NoReturn:
        token, before = self.next, self._tokens[self._at - 1]
        if token.kind == "end":
            self._fail(token, "the expression ends too soon", "A term or a bracket is missing.")
        if token.kind == "sign" and token.text not in _CLOSING:
            advice = _ADVICE.get(token.text, "The operators are + - * / ^, each between two terms.")
            self._fail(token, f"unexpected {token.text!r}", advice)
        advice = f"Write * to multiply: {before.text}*{token.text}"
        if self._is_word(token, "and", "or"):
            advice = f"Conditions go first in where(a < b {token.text} c < d, x, y)."
        elif token.kind == before.kind == "number":
            advice = DECIMAL_COMMA
        elif before.kind == "name" and [t.text for t in self._tokens[self._at :][:3]] == list(
            "(t)"
        ):
            advice = f"Leave out (t): write {before.text}, or {before.text}*t to multiply by time."
        self._fail(token, f"an operator is missing before {token.text!r}", advice)

    def _apply(self, token: _Token, op: str, *operands: Expr) -> Expr:
        result = apply(op, *operands)
        by_zero = op == "div" and operands[1].op == "number" and operands[1].value == 0
        if by_zero or not math.isfinite(result.value):
            advice = "Constants must be real and below 1e308, with no division by zero."
            self._fail(token, "this gives no finite number", advice)
        return result

    def sum(self) -> Expr:
        result = self._product()
        while self.next.text in ("+", "-"):
            token = self._take()
            result = self._apply(token, _OPERATIONS[token.text], result, self._product())
        return result

    def _product(self) -> Expr:
        result = self._signed()
        while self.next.text in ("*", "/"):
            token = self._take()
            result = self._apply(token, _OPERATIONS[token.text], result, self._signed())
        return result

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > limits.NESTING:
            cause = f"nested more than {limits.NESTING} deep"
            self._fail(self.next, cause, "Give the inner parts names in [define].")

    def _is_word(self, token: _Token, *words: str) -> bool:
        return (
            token.text in words and token.text not in self._scope and token.text not in self._barred
        )

    def _signed(self) -> Expr:
        self._descend()
        negative = False
        while self.next.text in ("+", "-"):
            negative ^= self._take().text == "-"
        result = self._atom()
        if self.next.text in ("^", "**"):
            result = self._apply(self._take(), "pow", result, self._signed())
        self._depth -= 1
        return -result if negative else result

    def _atom(self) -> Expr:
        if self.next.kind not in ("number", "name") and self.next.text not in _CLOSING:
            self.unexpected()
        token = self._take()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                self._fail(token, "this number is too large", "The limit is 1e308.")
            return number(float(token.text))
        if token.kind == "name":
            is_own = token.text in self._functions and self.next.text == "("
            is_call = is_own or token.text in FUNCTIONS or self._is_word(token, *_FURTHER)
            return self._call(token) if is_call else self._lookup(token)
        result = self.sum()
        self._expect(_CLOSING[token.text])
        return result

    def _expect(self, sign: str, advice: str = "") -> None:
        if self.next.text != sign:
            if advice and self.next.text in (",", ")", ""):
                self._fail(self.next, f"expected {sign!r}", advice)
            self.unexpected()
        self._take()

    def _lookup(self, token: _Token) -> Expr:
        name = token.text
        if name in self._scope:
            return self._scope[name]
        if name == "pi":
            return number(math.pi)
        if name in self._barred:
            self._fail(token, f"{name!r} cannot be used here", self._barred[name])
        self._fail(token, f"unknown name {name!r}", self._guess(name))

    def _guess(self, name: str) -> str:
        names = [*FUNCTIONS, *_FURTHER]
        if self.next.text == "(" and (name == "ln" or closest(name, names, 0.7)):
            return f"The functions are {', '.join(names)}; log is the natural logarithm."
        if not self._scope:
            return "Only a number, or arithmetic on numbers, can stand here."
        match = closest(name, self._scope, 0.85)
        if not match and (factors := self._factors(name[:60], 3)):
            return f"Did you mean {'*'.join(factors)}? Write * to multiply."
        if match := match or closest(name, self._scope):
            return f"Did you mean {match!r}?"
        return "For Euler's number, write exp(...)." if name == "e" else "Add it to [parameters]."

    def _factors(self, name: str, cuts: int) -> list[str]:
        if name in self._scope:
            return [name]
        for k in range(len(name) - 1, 0, -1) if cuts else ():
            if name[:k] in self._scope and (rest := self._factors(name[k:], cuts - 1)):
                return [name[:k], *rest]
        return []

    def _call(self, function: _Token) -> Expr:
        name = function.text
        if self.next.text != "(":
            self._fail(function, f"{name} is a function", f"Write {name}(...).")
        self._take()
        if name == "where":
            return self._where()
        arguments, tight_comma = [self.sum()], None
        while self.next.text == ",":
            comma = self._take()
            if re.fullmatch(r"\d,\d", self._text[comma.start - 1 : comma.start + 2]):
                tight_comma = comma
            arguments.append(self.sum())
        self._expect(")")
        several, usual = name in ("min", "max"), 2 if name in ("min", "max", "mod") else 1
        usual = 1 if name in self._functions else usual
        if tight_comma and len(arguments) > usual:
            self._fail(
                tight_comma, "this may be a decimal comma", f"{DECIMAL_COMMA} Else add a space."
            )
        if len(arguments) < usual or (len(arguments) > usual and not several):
            count = "one argument" if usual == 1 else f"two{' or more' * several} arguments"
            self._fail(function, f"{name} takes {count}", "Separate arguments with commas.")
        if several:
            return reduce(lambda a, b: apply(name, a, b), arguments)
        if name in FUNCTIONS:
            return self._apply(function, name, *arguments)
        try:
            result = (self._functions.get(name) or _FURTHER[name])(*arguments)
        except ValueError as error:
            self._fail(function, f"{name} cannot take this", str(error))
        return self._apply(function, "add", result, ZERO)

    def _where(self) -> Expr:
        usage = f"Write where(a < b, x, y), or where(a <= t < b, x, y). {DECIMAL_COMMA}"
        test = self.condition()
        self._expect(",", usage)
        result = self.sum()
        self._expect(",", usage)
        otherwise = self.sum()
        self._expect(")", usage)
        return where(test, result, otherwise)

    def condition(self) -> Expr:
        """1 or 0. The right side of `and` and `or` counts only where the left does not decide."""
        result = self._all()
        while self._is_word(self.next, "or"):
            self._take()
            result = where(result, ONE, self._all())
        return result

    def _all(self) -> Expr:
        result = self._test()
        while self._is_word(self.next, "and"):
            self._take()
            result = where(result, self._test(), ZERO)
        return result

    def _test(self) -> Expr:
        self._descend()
        if self._is_word(self.next, "not"):
            self._take()
            result = 1 - self._test()
        elif self._opens_condition():
            closing, result = _CLOSING[self._take().text], self.condition()
            self._expect(closing)
        else:
            result = self._comparisons()
        self._depth -= 1
        return result

    def _opens_condition(self) -> bool:
        """Whether the bracket ahead holds a comparison that belongs to no function inside it."""
        calls: list[bool] = []
        for before, token in pairwise(
            self._tokens[self._at - 1 :] if self._at else self._tokens[-1:] + self._tokens
        ):
            if token.text in _CLOSING:
                calls.append(bool(calls) and before.text == "where")
            elif token.text in _CLOSING.values() and calls:
                calls.pop()
            if not calls or (token.text in _COMPARISONS and not any(calls)):
                break
        return bool(calls)

    def _comparisons(self) -> Expr:
        first, tests, left = self.next, [], self.sum()
        while self.next.text in _COMPARISONS:
            sign, right = self._take().text, self.sum()
            test = apply(_COMPARISONS[sign], *((right, left) if sign[0] == ">" else (left, right)))
            tests.append(1 - test if sign == "!=" else test)
            left = right
        if not tests and (
            self.next.text in (",", ")", "") or self._is_word(self.next, "and", "or")
        ):
            advice = (
                f"Write a comparison such as I > 0.1, first in where(a < b, x, y). {DECIMAL_COMMA}"
            )
            self._fail(first, "this is no condition", advice)
        if not tests:
            self.unexpected()
        return reduce(lambda a, b: where(a, b, ZERO), tests)
