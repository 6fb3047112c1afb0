"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

from __future__ import annotations

import warnings
from typing import Any

import click

from virdsl import __version__
from virdsl.cli.catalogue import cache, library
from virdsl.cli.convert import convert
from virdsl.cli.fit import fit
from virdsl.cli.fits import compare, plot, predict, summary
from virdsl.cli.models import check, explain, generate, graph, simulate
from virdsl.cli.output import say, warn
from virdsl.errors import InferenceError, VirError, VirWarning

FAILED, BAD_INPUT = 1, 2


class _Commands(click.Group):
    """Turns warnings and errors into plain lines on standard error, and the right exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(action="always", category=VirWarning):
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            try:
                return super().invoke(ctx)
            except VirError as error:
                say(f"Error: {error}")
                ctx.exit(FAILED if isinstance(error, InferenceError) else BAD_INPUT)
            except MemoryError as error:
                say(f"Error: there is not enough memory. {error}")
                ctx.exit(FAILED)
            except BrokenPipeError:
                raise  # click ends quietly, as for `virdsl ... | head`
            except OSError as error:
                say(f"Error: {error}")
                ctx.exit(BAD_INPUT)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="virdsl")
def main() -> None:
    """Derive a Bayesian model's full conditionals, and fit it by Gibbs sampling, CAVI or SVI.

    MODEL is a name from `virdsl library`, or the path of a .vir file or a BUGS program. For example:

    \b
      virdsl explain probit_ridge
      virdsl fit probit_hs --data pima.csv --bind y=type
    """


for _command in (
    fit,
    explain,
    generate,
    check,
    simulate,
    summary,
    predict,
    compare,
    plot,
    graph,
    convert,
    library,
    cache,
):
    main.add_command(_command)
