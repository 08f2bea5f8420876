"""Numbers that record what is done with them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import floats, shaped
from ._errors import TraceError

#: A name, the earlier operations that it takes, a number, and any arrays.
Operation = tuple[str, list[int], float, list[Any]]

UNTRACED = "or pass trace=False to have the function called as it is, which is some hundred times slower"


class Tape:
    """The operations of one trace."""

    def __init__(self) -> None:
        self.operations: list[Operation] = []

    def record(self, name: str, *arguments: object, number: float = 0.0, arrays: tuple[Any, ...] = ()) -> Symbol:
        """Appends an operation."""
        self.operations.append((name, [self.place(argument) for argument in arguments], number, list(arrays)))
        return Symbol(self, len(self.operations) - 1)

    def place(self, value: object) -> int:
        """The operation that gives `value`."""
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, Symbol) and value.tape is self:
            return value.index
        if isinstance(value, numbers.Real | np.bool_):
            return self.record("number", number=float(value)).index
        raise TraceError(f"a model must compute with real numbers and its own arguments, and not with {value!r}")


def _native(name: str) -> Callable[..., Symbol]:
    def apply(*arguments: object) -> Symbol:
        return next(item for item in arguments if isinstance(item, Symbol)).tape.record(name, *arguments)

    return apply


_less, _equal, _choose = _native("less"), _native("equal"), _native("if")
_SAME = (
    "add subtract multiply divide sign floor ceil sqrt cbrt hypot exp expm1 log log1p log10 sin cos tan sinh cosh tanh"
)
_RENAMED = {
    "power": "pow",
    "float_power": "pow",
    "negative": "negate",
    "absolute": "abs",
    "fabs": "abs",
    "remainder": "mod",
}
_RENAMED |= {"minimum": "min", "maximum": "max", "fmin": "min", "fmax": "max"}
_RENAMED |= {name: name for name in ("erf", "erfc", "ndtr", "log_ndtr", "expit", "gammaln", "loggamma")}
_RENAMED |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}


def _log_add_exp(a: Any, b: Any) -> Any:
    # Unlike the maximum and the absolute value, each branch has the right slopes where the two are equal.
    return _choose(a < b, b + np.log1p(np.exp(a - b)), a + np.log1p(np.exp(b - a)))


def _times_unless_zero(a: Any, b: Any) -> Any:
    return _where(a == 0, 0.0, a * b)


def _log_beta(a: Any, b: Any) -> Any:
    log_gamma = _elementwise(_native("lgamma"), math.lgamma, 1)
    return log_gamma(_plain(a)) + log_gamma(_plain(b)) - log_gamma(_plain(a + b))


#: By the name of NumPy's or SciPy's function. At least one argument is a symbol.
UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: _native(name) for name in _SAME.split()},
    **{name: _native(own) for name, own in _RENAMED.items()},
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: (a != 0) * (b != 0)),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: (a != 0) + (b != 0) != 0),
    **dict.fromkeys(("logical_not", "invert"), lambda a: a == 0),
    "less": _less,
    "greater": lambda a, b: _less(b, a),
    "less_equal": lambda a, b: _equal(_less(b, a), 0),
    "greater_equal": lambda a, b: _equal(_less(a, b), 0),
    "equal": _equal,
    "not_equal": lambda a, b: _equal(_equal(a, b), 0),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: 2**a,
    "log2": lambda a: np.log(a) / math.log(2),
    "floor_divide": lambda a, b: np.floor(a / b),
    "logaddexp": _log_add_exp,
    "logit": lambda a: np.log(a / (1 - a)),
    "log_expit": lambda a: -_log_add_exp(-a, 0.0),
    "xlogy": lambda a, b: _times_unless_zero(a, np.log(b)),
    "xlog1py": lambda a, b: _times_unless_zero(a, np.log1p(b)),
    "betaln": _log_beta,
    "psi": lambda a: _native("polygamma")(0, a),
}


def _plain(value: Any) -> Any:
    """As an array that NumPy treats in its own way."""
    return np.asarray(value, dtype=object)


def _wrapped(value: Any) -> Any:
    return value.view(Symbols) if isinstance(value, np.ndarray) and value.dtype == object else value


def _elementwise(traced: Callable[..., Any], numeric: Callable[..., Any], count: int) -> np.ufunc:
    def apply(*items: Any) -> Any:
        return traced(*items) if any(isinstance(item, Symbol) for item in items) else numeric(*items)

    elementwise: np.ufunc = np.frompyfunc(apply, count, 1)
    return elementwise


def _apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    out = options.pop("out", (None,))[0]
    if ufunc.__name__ not in UFUNCS and ufunc.__name__ not in ("matmul", "vecdot", "matvec", "vecmat"):
        raise TraceError(f"{ufunc.__name__} cannot be traced; write it with NumPy's usual functions, {UNTRACED}")
    own = _elementwise(UFUNCS[ufunc.__name__], ufunc, ufunc.nin) if ufunc.__name__ in UFUNCS else ufunc
    if method == "reduce" and ufunc.__name__ in ("add", "multiply"):
        own = ufunc
    result = getattr(own, method)(*map(_plain, inputs), **options)
    if out is not None:
        out[...] = result
    return _wrapped(result if out is None else out)


def _where(condition: Any, a: Any, b: Any) -> Any:
    return _elementwise(_choose, lambda own, a, b: a if own else b, 3)(*map(_plain, (condition, a, b)))


def _interp(x: Any, xp: ArrayLike, fp: ArrayLike) -> Any:
    arrays = (floats(xp, "xp"), floats(fp, "fp"))
    if arrays[0].ndim != 1 or not (np.diff(arrays[0]) > 0).all():
        raise TraceError("np.interp needs an xp that increases")
    look_up = _elementwise(lambda x: x.tape.record("table", x, arrays=arrays), lambda x: np.interp(x, *arrays), 1)
    return look_up(_plain(x))


def _clip(a: Any, low: Any = None, high: Any = None) -> Any:
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _sinc(x: Any) -> Any:
    return _where(abs(x) < 1e-4, 1 - (math.pi * x) ** 2 / 6, np.sin(math.pi * x) / (math.pi * x))


FUNCTIONS: dict[object, Callable[..., Any]] = {np.where: _where, np.interp: _interp, np.clip: _clip, np.sinc: _sinc}


def interp2(x: Any, y: Any, xp: ArrayLike, yp: ArrayLike, values: ArrayLike) -> Any:
    """Within a traced function, looks up a surface such as a terrain map.

    `values[i, j]` is at `xp[i]`, `yp[j]`. It is linear along each axis between them, and flat beyond.
    """
    axes = floats(xp, "xp").ravel(), floats(yp, "yp").ravel()
    grid = shaped(values, "values", (len(axes[0]), len(axes[1])))
    symbol = x if isinstance(x, Symbol) else y
    if not isinstance(symbol, Symbol):
        raise TraceError("interp2 takes one point that depends on a traced function's arguments")
    return symbol.tape.record("table", x, y, arrays=(*axes, grid))


class Symbol:
    """A number that is not known yet."""

    __slots__ = ("index", "tape")

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape, self.index = tape, index

    def __repr__(self) -> str:
        return "<a symbol>"

    def __bool__(self) -> NoReturn:
        raise TraceError(
            "the arguments are symbols here, so `if`, `and`, `or`, `min` and `max` cannot decide on them; "
            f"write np.where(x[0] > 0, a, b), (a > 0) & (b > 0), np.minimum or np.maximum, {UNTRACED}"
        )

    def __float__(self) -> NoReturn:
        raise TraceError(
            "the state is a symbol here, which cannot become a float; write np.sin(x[0]) for math.sin(x[0]), "
            f"and return a list or fill np.zeros_like(x) in place of np.zeros(n), {UNTRACED}"
        )

    def __index__(self) -> NoReturn:
        raise TraceError(f"a symbol cannot be a whole number or an index; use np.interp or inputs=, {UNTRACED}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: object, arguments: Any, options: Any) -> Any:
        return _wrapped(FUNCTIONS.get(function, function._implementation)(*arguments, **options))

    def __getattr__(self, name: str) -> Any:
        # NumPy's functions call the method of their name on the items of a plain array of objects.
        if name not in UFUNCS:
            raise AttributeError(f"a symbol has no attribute {name!r}")
        return lambda *others: UFUNCS[name](self, *others)


def _operator(name: str, is_reflected: bool = False) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        operands = operands[::-1] if is_reflected else operands
        is_scalar = not any(isinstance(operand, np.ndarray | list | tuple) for operand in operands)
        return (UFUNCS[name] if is_scalar else getattr(np, name))(*operands)

    return apply


_BINARY = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "floordiv": "floor_divide"}
_BINARY |= {"mod": "remainder", "pow": "power", "and": "logical_and", "or": "logical_or"}
_OTHERS = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "logical_not", "eq": "equal"}
_OTHERS |= {"ne": "not_equal", "lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
for _method, _name in (_BINARY | _OTHERS).items():
    setattr(Symbol, f"__{_method}__", _operator(_name))
for _method, _name in _BINARY.items():
    setattr(Symbol, f"__r{_method}__", _operator(_name, is_reflected=True))


class Symbols(np.ndarray[Any, np.dtype[np.object_]]):
    """An array of symbols, in which comparisons and `np.where` work too."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _wrapped(FUNCTIONS.get(function, function._implementation)(*arguments, **options))


def symbols(items: list[Symbol], shape: tuple[int, ...]) -> Any:
    """An array of `items`, or the only one if it has no axes."""
    return _wrapped(_plain(items).reshape(shape)) if shape else items[0]
