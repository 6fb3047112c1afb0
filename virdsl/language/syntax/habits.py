"""Habits from BUGS, Stan, R and numpy that do not parse, and our spelling of each."""

from __future__ import annotations

import re

from virdsl.errors import ModelError
from virdsl.language.syntax.source import Source, printable

# A pattern, the cause and the suggestion; the last two may use the pattern's groups. The first match wins.
_HABITS = (
    (
        r"\bfor *\( *(\w+) +in +1 *: *(\w+) *\)",
        "A loop takes no round brackets, and `:` is not a range.",
        r"Write `for \1 in \2 { ... }`.",
    ),
    (
        r"\bfor *\( *(\w+) +in +([\w +()-]+?) *(?::|\.\.) *([\w +()-]+) *\)",
        "A loop takes no round brackets, and a range is written with `..`.",
        r"Write `for \1 in \2..\3 { ... }`.",
    ),
    (r"\bfor *\( *(\w+) +in +(\w+) *\)", "A loop takes no round brackets.", r"Write `for \1 in \2 { ... }`."),
    (r"\bin +([\w +-]+?) *: *(\w+(?: *[-+] *\w+)*)", "`:` is not a range.", r"Write `in \1..\2`."),
    (r"\bfor +(\w+) +in +[^:]*: *$", "A block goes in braces.", r"Write `for \1 in N { ... }`, where N is a size."),
    (
        r"^ *(?:model|data|(?:transformed +)?parameters|transformed +data|generated +quantities) *\{",
        "A model has no named blocks.",
        "Write the statements on their own, and declare each input on one line, as in `data y[N]`.",
    ),
    (
        r"^ *(?:real|int|vector|matrix|array|simplex)\b[^=~]*(?:<[^>]*>)?[^=~]*; *$",
        "Variables have no type declarations.",
        "Declare inputs as in `data y[N]`. A latent variable needs only its `~` statement.",
    ),
    (r"^ *([\w.]+(?:\[.*\])?) *<-", "`<-` is not assignment.", r"Write `\1 = ...`."),
    *(
        (
            rf"^ *{link}\((.*?)\) *(?:<-|=)",
            "A link function cannot stand on the left.",
            rf"Apply its inverse on the right: `\1 = {inverse}(...)`.",
        )
        for link, inverse in (("logit", "expit"), ("log", "exp"), ("probit", "Phi"), ("cloglog", "icloglog"))
    ),
    (r"%\*%", "`%*%` is not the matrix product.", "Write `@`, as in `X @ b`."),
    (r"\b(\w+)(?:\.T\b|')", "That is not how a transpose is written.", r"Write `transpose(\1)`."),
    (r"\b(np|numpy|math|pm|dist|stats)\.\w+", "Names have no prefix.", r"Leave out `\1.`."),
    (r"\b[^\W\d]\w*\.[^\W\d]\w*\(", "A function has no dot.", "It comes before its arguments, as in `mean(x)`."),
    (r"\b([^\W\d]\w*)\.([^\W\d]\w*)", "A name cannot contain a dot.", r"Write `\1_\2`."),
    (r"\.([*/^])", r"`.\1` is not an operator.", r"Write `\1`, which works element by element."),
    (
        r"\) *[CI] *\(",
        "BUGS censoring is an argument of the distribution.",
        "Where the variable is data that record the bound, write `right_censored=condition` or "
        "`left_censored=condition`. Where those cells are missing, write `between=(lo, hi)`.",
    ),
    (
        r"\) *T *[(\[]",
        "Truncation is an argument of the distribution.",
        "Write `lower=` or `upper=`, as in `Normal(0, sd=1, lower=0)`.",
    ),
    (
        r"\[[^\[\]]*\w *(?::|\.\.) *\w[^\[\]]*\]",
        "An index cannot be a range.",
        "Write `:` for a whole axis, or loop over the part you want, as in `x[t] ... for t in 2..T`.",
    ),
    (r"\[ *[,\]]|, *\]", "An index is missing.", "Write `:` for a whole axis, as in `X[n, :]`."),
    (r"//|/\*|^ *%", "That does not start a comment.", "Comments start with `#`."),
    (r";", "Statements are not separated by `;`.", "Put each statement on its own line."),
    (
        r"&&?|\|\|?|\b(?:and|or|not)\b|[<>]=? *[\w.\[\]]+ *[<>]=?",
        "Conditions are combined by arithmetic, since each is 0 or 1.",
        "Write `(a < x) * (x < b)` for and, `max(c, d)` for or, and `1 - c` for not.",
    ),
    (r"\b(?:if|else)\b|\?.*:", "There is no `if`.", "Write `where(condition, a, b)`."),
    (r"^ *const +(\w+) *$", "A const needs a default.", r"Write `const \1 = 1`, or `data \1` if it has none."),
    (
        r"^ *(data|const|report|for|in|end) *(?:\[[^\]]*\] *)?[~=]",
        r"`\1` is a reserved word.",
        "Choose another name.",
    ),
    (r"^ *(data|const) +\w+ *(?:\[[^\]]*\]|=[^,]*)? *,", "A line declares one name.", r"Start a new `\1` line."),
    (r"\b([0-9]+)L\b", "A whole number has no suffix.", r"Write `\1`, or `\1 * L` for a product."),
    (r"\b[0-9]+(?:_[0-9]{3})+\b", "A number cannot contain `_`.", "Write its digits together."),
    (
        r"(?<![\w.])([0-9]+(?:\.[0-9]+)?) *(?![eE][-+0-9]|for\b)([^\W\d]\w*)",
        "A product needs `*`.",
        r"Write `\1 * \2`.",
    ),
    (
        r"^ *[-+*/@]",
        "A statement cannot start with an operator.",
        "To continue a statement, end the line before with the operator.",
    ),
)
_QUOTED = r"\"[^\"]*\"|(?<![\w\])])'[^']*'"
_LONGEST_LINE = 400  # the patterns backtrack, so they see only this much


def habit_on_line(source: Source, line: int) -> ModelError | None:
    code = re.sub(_QUOTED, lambda label: "_" * len(label[0]), source.lines[line - 1][:_LONGEST_LINE]).split("#")[0]
    data = {named[1] for other in source.lines if (named := re.match(r" *data +(\w+)", other))}
    if data and data.isdisjoint(re.findall(r"^ *(\w+)", code)):
        code = re.sub(r"(\) *)I( *\()", r"\1T\2", code)  # on a prior, BUGS's I() is a bound
    for pattern, cause, suggestion in _HABITS:
        if match := re.search(pattern, code):
            found = match[0].strip()
            place = source.place(line, code.index(found, match.start()) + 1, len(found))
            return place.error(match.expand(cause), printable(match.expand(suggestion)))
    return None
