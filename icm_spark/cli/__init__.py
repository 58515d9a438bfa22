"""The `icm-spark` command."""

import contextlib
import io
import os
import sys
import traceback
from collections.abc import Sequence
from typing import NoReturn

import click

from icm_spark.cli.interrupts import stop_on_signals
from icm_spark.cli.parsing import group
from icm_spark.errors import InputError, SetupError


def run(arguments: Sequence[str]) -> int:
    """Run the command. Returns 0; 2 for wrong input or options; 3 short of --min-ratio; or 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # its encoding may lack an id's letters
    try:
        with stop_on_signals():
            return group.main(list(arguments), "icm-spark", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return 2
    except (click.Abort, KeyboardInterrupt):
        return _fail("Interrupted. The Spark jobs were cancelled.", 1)
    except InputError as error:
        return _fail(str(error), 2)
    except SetupError as error:
        return _fail(str(error), 1)
    except Exception as error:
        if os.environ.get("ICM_SPARK_DEBUG"):
            return _fail(traceback.format_exc(), 1)
        lines = [line for line in str(error).splitlines() if line.strip()]
        causes = [line for line in lines if not line.startswith((" ", "\t", "Traceback"))]
        message = "\n".join(line[:500] for line in causes[:4])
        return _fail(f"{type(error).__name__}: {message}\nICM_SPARK_DEBUG=1 shows the details.", 1)


def main() -> NoReturn:
    """The console script."""
    status = run(sys.argv[1:])
    with contextlib.suppress(BrokenPipeError):
        sys.stdout.flush()
    sys.exit(status)


def _fail(message: str, status: int) -> int:
    from icm_spark.cli.console import printable
    from icm_spark.execution.redact import redact

    print(f"error: {printable(redact(message))}", file=sys.stderr)
    return status
