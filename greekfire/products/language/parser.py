"""Turn the allowed part of Python's syntax into a script's tree, and refuse the rest."""

import ast
import difflib
import functools
import keyword
import sys
import unicodedata
from collections.abc import Collection, Iterable

from greekfire.core.limits import MAX_YEARS
from greekfire.products.language.source import ScriptError, Source
from greekfire.products.language.survey import RIGHTS, STATEMENTS
from greekfire.products.language.tree import (
    And,
    Assign,
    Block,
    Choice,
    Code,
    Condition,
    Exercise,
    Expression,
    Extreme,
    Greater,
    If,
    Literal,
    Name,
    Not,
    Operation,
    Pay,
    Rank,
    Statement,
    Stop,
    WholePower,
    ZeroRate,
)

__all__ = ["Block", "ScriptError", "check_variable_name", "parse"]

MAX_PARTS = 2_000
MAX_DEPTH = 100
_MAX_WHOLE_POWER = 64
_MODEST_FACTOR = 1e6
# Only a call means a function or a statement, so a variable or an asset may have the same name.
_FUNCTIONS = ("min", "max", "rank", "abs", "exp", "log", "sqrt", "normal_cdf", "low", "high", "zero_rate", "pay")
_OBSERVED = ("spot", "time")
_OPERATORS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_ZERO, _ONE = Literal(0, False, 0), Literal(1, True, 1)


def parse(text: str, variables: Collection[str], assets: Collection[str]) -> Block:
    """Parse one event's text. Raises ScriptError, and nothing else."""
    return _Parser(Source(text), variables, assets).block()


def check_variable_name(name: str, assets: Collection[str]) -> None:
    """Raise ScriptError unless a script can read and assign this name."""
    # Python normalises the names it reads, so any other spelling could never be matched.
    if not name.isidentifier() or keyword.iskeyword(name) or unicodedata.normalize("NFKC", name) != name:
        raise ScriptError(f"{name!r} cannot name a variable: use letters, digits and underscores, and no keyword")
    if name in _OBSERVED or name in assets:
        raise ScriptError(f"{name!r} is observed from the market and cannot be assigned: choose another name")


def _suggestion(name: str, known: Iterable[str]) -> str:
    by_lower_case = {each.lower(): each for each in sorted(known)}
    nearest = difflib.get_close_matches(name.lower()[:100], by_lower_case, n=1)
    return f" (did you mean {by_lower_case[nearest[0]]!r}?)" if nearest else ""


def _either(first: Condition, second: Condition) -> Condition:
    return Not(And(Not(first), Not(second)))


def _equal(left: Expression, right: Expression) -> Condition:
    return And(Not(Greater(left, right)), Not(Greater(right, left)))


def _truth(value: Expression) -> Condition:
    if isinstance(value, Choice) and value.then is _ONE and value.otherwise is _ZERO:
        return value.condition
    return Not(_equal(value, _ZERO))


class _Parser:
    def __init__(self, source: Source, variables: Collection[str], assets: Collection[str]) -> None:
        self._source, self._variables, self._assets = source, variables, assets
        self._readable = {*variables, *assets, *_OBSERVED}
        self._locals: dict[str, ast.expr] = {}
        self._read: set[str] = set()
        self._extremes: set[Extreme] = set()
        self._numbers = [0.0, 1.0]
        self._parts = 0
        self._rescalings = 0
        self._reads_rates = False

    def block(self) -> Block:
        statements = self._statements(self._source.statements(), 0)
        for name, node in self._locals.items():
            if name not in self._read:  # Most likely a misspelt variable, which would misprice in silence.
                raise self._source.error_at(
                    node,
                    f"{name!r} is assigned but never read{_suggestion(name, self._variables)}: "
                    "list it in `variables` to keep it for later events",
                )
        return Block(
            Code(statements), tuple(self._numbers), frozenset(self._read), frozenset(self._extremes), self._reads_rates
        )

    def _count(self, node: ast.expr | ast.stmt, depth: int, parts: int = 1) -> None:
        self._parts += parts
        if self._parts > MAX_PARTS:
            raise self._source.error_at(node, f"the text has more than {MAX_PARTS:,} names, numbers and operations")
        if depth > MAX_DEPTH:
            raise self._source.error_at(node, f"this is nested more than {MAX_DEPTH} deep: split it into steps")

    def _statements(self, nodes: list[ast.stmt], depth: int) -> tuple[Statement, ...]:
        return tuple(self._statement(node, depth + 1) for node in nodes if not isinstance(node, ast.Pass))

    def _statement(self, node: ast.stmt, depth: int) -> Statement:
        self._count(node, depth)
        match node:
            case ast.Assign(targets=[ast.Name() as target]):
                return self._assignment(target, node.value, depth)
            case ast.AugAssign(target=ast.Name() as target):
                return self._assignment(target, ast.copy_location(ast.BinOp(target, node.op, node.value), node), depth)
            case ast.Assign() | ast.AugAssign():
                raise self._source.error_at(node, "assign to one plain name at a time")
            case ast.If():
                return self._if(node, depth)
            case ast.Expr(value=ast.Call(func=ast.Name(id="pay")) as call):
                return self._pay(call, depth)
            case ast.Expr(value=ast.Call(func=ast.Name(id="stop")) as call):
                if call.args or call.keywords:
                    raise self._source.error_at(call, "stop takes no value: pay(...) first, and then stop()")
                return Stop()
            case ast.Expr(value=ast.Call(func=ast.Name(id=name)) as call) if name in RIGHTS:
                return Exercise(self._arguments(call, name, depth)[0], by_issuer=name == "issuer_call")
            case ast.Expr(value=ast.Name(id="stop")):
                raise self._source.error_at(node, "to end the contract, write stop()")
            case ast.Expr():
                self._expression(node.value, depth)
                raise self._source.error_at(node, "this value is not used: assign it, or pay it with pay(...)")
        raise self._source.error_at(node, "a statement must be an assignment, an `if` or a call such as pay(...)")

    def _pay(self, call: ast.Call, depth: int) -> Pay:
        if len(call.args) != 1 or [each.arg for each in call.keywords] not in ([], ["lag"]):
            raise self._source.error_at(call, "pay takes one value, and may take lag=years after it")
        amount = self._expression(call.args[0], depth)
        lag = self._expression(call.keywords[0].value, depth) if call.keywords else None
        if isinstance(lag, Literal) and not 0 <= self._numbers[lag.index] <= MAX_YEARS:
            raise self._source.error_at(call.keywords[0].value, f"a lag is from 0 to {MAX_YEARS:g} years")
        return Pay(amount, lag)

    def _assignment(self, target: ast.Name, node: ast.expr, depth: int) -> Assign:
        try:
            check_variable_name(target.id, self._assets)
        except ScriptError as error:
            raise self._source.error_at(target, error.problem) from None
        rescalings = self._rescalings
        value = self._expression(node, depth)
        if self._rescalings > rescalings:  # Stored, even a modest factor can compound until it overflows.
            value = Operation("finite", (value,))
        if target.id not in self._variables:
            self._locals.setdefault(target.id, target)
        self._readable.add(target.id)
        return Assign(target.id, value)

    def _if(self, node: ast.If, depth: int) -> If:
        condition = self._condition(node.test, depth)
        before = set(self._readable)
        then = self._statements(node.body, depth)
        after_then, self._readable = self._readable, before
        otherwise = self._statements(node.orelse, depth)
        self._readable &= after_then
        return If(condition, then, otherwise)

    def _condition(self, node: ast.expr, depth: int) -> Condition:
        self._count(node, depth)
        match node:
            case ast.BoolOp():
                parts = [self._condition(part, depth + len(node.values)) for part in node.values]
                return functools.reduce(And if isinstance(node.op, ast.And) else _either, parts)
            case ast.UnaryOp(op=ast.Not()):
                return Not(self._condition(node.operand, depth + 1))
            case ast.Compare():
                sides = [self._expression(side, depth + len(node.ops)) for side in (node.left, *node.comparators)]
                links = [self._comparison(node, op, *sides[k : k + 2]) for k, op in enumerate(node.ops)]
                return functools.reduce(And, links)
        return _truth(self._expression(node, depth + 1))

    def _comparison(self, node: ast.expr, op: ast.cmpop, left: Expression, right: Expression) -> Condition:
        match op:
            case ast.Gt():
                return Greater(left, right)
            case ast.Lt():
                return Greater(right, left)
            case ast.GtE():
                return Not(Greater(right, left))
            case ast.LtE():
                return Not(Greater(left, right))
            case ast.Eq():
                return _equal(left, right)
            case ast.NotEq():
                return Not(_equal(left, right))
        raise self._source.error_at(node, "compare with <, <=, >, >=, == or !=")

    def _expression(self, node: ast.expr, depth: int) -> Expression:
        depth += 1
        self._count(node, depth)
        match node:
            case ast.Constant(value=int() | float() as value):
                return self._literal(node, value)
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as value)):
                return self._literal(node, -value)
            case ast.Name():
                return self._name(node)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._expression(node.operand, depth)
            case ast.UnaryOp(op=ast.USub()):
                return Operation("subtract", (_ZERO, self._expression(node.operand, depth)))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                left, right = self._expression(node.left, depth), self._expression(node.right, depth)
                return self._arithmetic(_OPERATORS[type(node.op)], left, right)
            case ast.BinOp():
                raise self._source.error_at(node, "the operators are +, -, *, / and **")
            case ast.Compare() | ast.UnaryOp(op=ast.Not()):
                return Choice(self._condition(node, depth), _ONE, _ZERO)
            case ast.BoolOp():
                return self._deciding_operand(node, depth + len(node.values))
            case ast.IfExp():
                condition = self._condition(node.test, depth)
                return Choice(condition, self._expression(node.body, depth), self._expression(node.orelse, depth))
            case ast.Call(func=ast.Name(id=name)) if name in STATEMENTS:
                raise self._source.error_at(node, f"{name}(...) has no value: give it a line of its own")
            case ast.Call(func=ast.Name(id="low" | "high" as name)):
                return self._extreme(node, name)
            case ast.Call(func=ast.Name(id="rank")):
                return self._rank(node, depth)
            case ast.Call(func=ast.Name(id="zero_rate")):
                return self._zero_rate(node, depth)
            case ast.Call(func=ast.Name(id=name)):
                return Operation(name, self._arguments(node, name, depth))
            case ast.Call(func=ast.Attribute(attr=name)):
                raise self._unknown_function(node, f"{name}(...) after a dot", name)
        raise self._source.error_at(node, "a value must be made of numbers, names, arithmetic and comparisons")

    def _literal(self, node: ast.expr, value: float) -> Literal:
        if abs(value) > sys.float_info.max:
            raise self._source.error_at(node, "this number is too large")
        self._numbers.append(float(value))
        return Literal(len(self._numbers) - 1, value > 0, int(value) if value in (0, 1) else None)

    def _is_modest(self, value: Expression) -> bool:
        return isinstance(value, Literal) and 1 / _MODEST_FACTOR <= abs(self._numbers[value.index]) <= _MODEST_FACTOR

    def _name(self, node: ast.Name) -> Name:
        name = node.id
        if name in self._readable:
            self._read.add(name)
            return Name(name)
        if name in self._locals:
            problem = f"{name!r} is not assigned in every branch before this: give it a value ahead of the `if`"
        elif name in _FUNCTIONS:
            problem = f"{name!r} is a function: write {name}(...)"
        else:
            problem = f"unknown name {name!r}{_suggestion(name, self._readable)}: list it in `variables` or assign it"
        raise self._source.error_at(node, problem)

    def _arithmetic(self, operation: str, left: Expression, right: Expression) -> Expression:
        exponent = self._numbers[right.index] if operation == "power" and isinstance(right, Literal) else None
        if exponent is not None and abs(exponent) in range(_MAX_WHOLE_POWER + 1):
            power = WholePower(left, int(abs(exponent)))
            return power if exponent >= 0 else Operation("divide", (_ONE, power))
        if operation == "multiply" and (self._is_modest(left) or self._is_modest(right)):
            operation = "scale_up"
        elif operation == "divide" and self._is_modest(right):
            operation = "scale_down"
        self._rescalings += operation in ("scale_up", "scale_down")
        return Operation(operation, (left, right))

    def _deciding_operand(self, node: ast.BoolOp, depth: int) -> Expression:
        """As in Python, `and` and `or` give the operand that settles them."""
        *leading, result = (self._expression(part, depth) for part in node.values)
        for part in reversed(leading):
            then, otherwise = (result, part) if isinstance(node.op, ast.And) else (part, result)
            result = Choice(_truth(part), then, otherwise)
        return result

    def _extreme(self, call: ast.Call, function: str) -> Name:
        match call:
            case ast.Call(args=[ast.Name(id=name)], keywords=[]) if name == "spot" or name in self._assets:
                self._read.add(name)
                self._extremes.add(extreme := Extreme(1 if function == "high" else -1, name))
                return Name(extreme.name)
        problem = f"{function} takes spot or the name of an asset: scale its result, as in {function}(spot) / 100"
        raise self._source.error_at(call, problem)

    def _zero_rate(self, call: ast.Call, depth: int) -> ZeroRate:
        (tenor,) = self._arguments(call, "zero_rate", depth)
        if isinstance(tenor, Literal) and not 0 < self._numbers[tenor.index] <= MAX_YEARS:
            raise self._source.error_at(call.args[0], f"a zero rate runs for more than 0 and up to {MAX_YEARS:g} years")
        self._reads_rates = True
        return ZeroRate(tenor)

    def _rank(self, call: ast.Call, depth: int) -> Rank:
        if call.keywords or len(call.args) < 2:
            raise self._source.error_at(call, "rank takes k and then one or more values, with no keywords")
        k, *values = (self._expression(argument, depth) for argument in call.args)
        place = self._numbers[k.index] if isinstance(k, Literal) else None
        if place is not None and place not in range(1, len(values) + 1):
            raise self._source.error_at(call.args[0], f"k is a whole number from 1, for the least, to {len(values)}")
        passes = len(values) if place is None else int(min(place, len(values) + 1 - place))
        self._count(call, depth, parts=passes * (2 * len(values) - passes - 1) // 2)  # one for each comparison
        return Rank(k if place is None else int(place), tuple(values))

    def _arguments(self, node: ast.Call, name: str, depth: int) -> tuple[Expression, ...]:
        if name not in (*_FUNCTIONS, *RIGHTS):
            raise self._unknown_function(node, repr(name), name)
        takes_many = name in ("min", "max")
        if node.keywords or (len(node.args) < 2 if takes_many else len(node.args) != 1):
            wanted = "two or more values" if takes_many else "one value"
            raise self._source.error_at(node, f"{name} takes {wanted}, with no keywords")
        return tuple(self._expression(argument, depth) for argument in node.args)

    def _unknown_function(self, node: ast.expr, written: str, name: str) -> ScriptError:
        known = dict.fromkeys((*_FUNCTIONS, *STATEMENTS))
        problem = f"unknown function {written}{_suggestion(name, known)}: use {', '.join(known)}"
        return self._source.error_at(node, problem)
