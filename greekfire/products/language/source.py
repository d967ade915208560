"""From a user's text to Python's syntax tree, and from a place in that tree back to the text."""

import ast
import re
import textwrap

from greekfire.core.limits import MAX_SCRIPT_LENGTH

MAX_BRACKETS = 30

_TOKEN = re.compile(
    r"""[^\W0-9]\w*
    | (?:[0-9][0-9_]*\.?[0-9_]* | \.[0-9][0-9_]*) (?:[eE][+-]?[0-9][0-9_]*)? (?P<glued>\w)?
    | \\\n | [-+*/<>=!(),:;.'" \t\n]
    | (?P<foreign>.)""",
    re.VERBOSE,
)
_CHARACTER_HINTS = {
    "^": "write a power as x ** y",
    "&": "write `and`",
    "|": "write `or`",
    "%": "write 20% as 0.2",
    "?": "write `a if condition else b`",
    "[": "there are no lists, so keep earlier values in variables",
    "{": "indent a block as in Python",
}


class ScriptError(ValueError):
    """A fault in a script. Lines and columns count from 1."""

    def __init__(self, problem: str, line: int = 1, column: int = 1) -> None:
        super().__init__(problem, line, column)
        self.problem, self.line, self.column = problem, line, column

    def __str__(self) -> str:
        return f"line {self.line}, column {self.column}: {self.problem}"


class Source:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_SCRIPT_LENGTH:
            raise ScriptError(f"the text has {len(text):,} characters, and the limit is {MAX_SCRIPT_LENGTH:,}")
        code = re.sub(r"#.*", "", re.sub(r"\r\n?", "\n", text).replace("\xa0", " "))
        self._code = textwrap.dedent(code)
        self._lines = self._code.split("\n")
        self._margins = [len(old) - len(new) for old, new in zip(code.split("\n"), self._lines, strict=True)]

    def statements(self) -> list[ast.stmt]:
        self._screen()
        try:
            return ast.parse(self._code).body
        except SyntaxError as error:
            raise self._error(error.msg, error.lineno or 1, max((error.offset or 1) - 1, 0)) from None
        except (RecursionError, MemoryError):  # Python's parser reports its own depth limits as these.
            raise ScriptError("the text is nested too deeply: split it into several assignments") from None

    def error_at(self, node: ast.expr | ast.stmt, problem: str) -> ScriptError:
        before = self._lines[node.lineno - 1].encode()[: node.col_offset]
        return self._error(problem, node.lineno, len(before.decode(errors="ignore")))

    def _error(self, problem: str, line: int, offset: int) -> ScriptError:
        line = min(line, len(self._lines))
        return ScriptError(problem, line, self._margins[line - 1] + offset + 1)

    def _screen(self) -> None:
        """Refuse what would make Python's parser warn, crawl or fail with something other than a SyntaxError."""
        depth = 0
        for token in _TOKEN.finditer(self._code):
            depth += (token[0] == "(") - (token[0] == ")")
            if token["foreign"]:
                hint = _CHARACTER_HINTS.get(token[0], "remove it")
                problem = f"the character {token[0]!r} is not part of the language: {hint}"
            elif token["glued"]:
                problem = "a number runs into a name: put a space or an operator between them"
            elif depth > MAX_BRACKETS:
                problem = f"brackets are nested more than {MAX_BRACKETS} deep"
            else:
                continue
            before = self._code[: token.start()]
            raise self._error(problem, before.count("\n") + 1, len(before.rpartition("\n")[2]))
