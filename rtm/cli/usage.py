"""The commands, their options and their help."""

import argparse
import os
import re
import shlex
import sys
from typing import Any, NoReturn

import rtm
from rtm.analysis import KINDS, SPLITS
from rtm.faults import BadInput, refuse_unknown

EXAMPLES = """\
examples:
  rtm run study=paper                    the paper's experiment
  rtm run study=theorem                  measured rate against beta
  rtm check my_model.yaml                see how a model of your own is understood
  rtm check my_scheme.yaml               whether a scheme of your own is consistent, and its order
  rtm run model=my_model.yaml n=2^6..2^12 paths=1e4 out=runs/mine.zarr
  rtm report runs/mine.zarr --p 2 4 --kind sup final --out report
  rtm estimate model=gbm 'quantity=max(X - 1, 0)' tolerance=0.001
  rtm submit study=theorem cluster=slurm cluster.workers=20
  srun rtm run study=theorem cluster=mpi
"""
SETTINGS = """\
settings, as key=value:
  study=NAME | FILE.yaml        a set of these settings; `rtm list` shows those shipped
  study=STORE                   a store's settings; every chunk that your changes leave valid is reused
  model=NAME | FILE.yaml        the equation
  model.params.X=2 | [1,2]      a parameter, or a list to sweep; beta= is short for model.params.beta=
  xi=2 | [1,2]                  the taming exponent; by default the model's growth
  schemes=[A,B]                 names from `rtm list`, or your own FILE.yaml
  n=2^8..2^14 | [16,32]         numbers of steps; each divides reference.n
  h=[0.01,0.005]  reference.h=  step sizes, in place of n and reference.n; each divides T
  seeds=[0,1]  paths=1e4        paths for each seed
  reference.n=2^18  reference.scheme=auto | exact | a scheme
  crossing=grid | shifted  reference.crossing=shifted | grid
  times=64                      intervals at whose ends states are stored
  batch=256                     paths in one task; never changes a result
  cluster=local | slurm | pbs | sge | lsf | mpi | existing | FILE.yaml
  cluster.workers=8             cores, or jobs; also cluster.cores .memory .walltime .queue .account .interface
  cluster.nodes=4               with rtm submit: one job of that many nodes; cluster.chain=3 queues three in a row
  out=runs/mine.zarr            the store; run again to resume it, or with more values to extend it
  report=false                  do not write the page and figures

examples:
  rtm {0} study=paper{1}
  rtm {0} model=gbm schemes=[euler,milstein] reference.scheme=exact{1}
  rtm {0} model=rough_well beta=[0.25,0.5] xi=[1,2] seeds=[0,1] reference.n=2^16{1}
  rtm {0} model=gbm --kind final --weak 'X^2'{1}
  rtm {0} out=runs/mine.zarr n=2^15{1}
  rtm {0} study=runs/mine.zarr reference.n=2^20 out=runs/finer.zarr{1}
"""
ESTIMATE_SETTINGS = """\
settings, as key=value:
  model=NAME | FILE.yaml        the equation; model.params.X=2 | [1,2] sets or sweeps a parameter
  'quantity=F' | '[F,G]'        an expression at T; it may hold largest, smallest, integral and first
  tolerance=0.01 | [0.1,0.01]   the most that the 95% interval may reach on either side, bias included
  budget=600                    the most core-seconds to spend
  scheme=auto | NAME | [A,B]    from `rtm list`, or your own FILE.yaml
  crossing=shifted | grid       how extremes, exit times and events are found between the steps
  out=runs/mine.zarr            the store; run again to resume it, or with a tighter tolerance
  study, seeds, xi, batch, cluster and report are as for `rtm run`; `rtm submit` takes these settings too

examples:
  rtm estimate model=barrier_option quantity=price tolerance=0.01
  rtm estimate model=gbm 'quantity=[largest(X), integral(X)/T]' model.params.b=[0.2,0.4,0.6] tolerance=0.002
"""
COMPLETION = 'in ~/.bashrc, say:\n  eval "$(rtm completion bash)"\n'
_RUN_OPTIONS = "-m", "--multirun", "-cn", "--config-name", "-cd", "--config-dir", "-c", "--cfg", "-i", "--info"
_LIST_OPTIONS = "--p", "--kind", "--fit", "--by", "--weak"  # the options that take several values
_UNSUPPORTED_HYDRA_OPTIONS = {  # each with what to do instead
    **dict.fromkeys(("-sc", "--shell-completion"), "see `rtm completion --help`"),
    "--hydra-help": "see `rtm run --help`",
    "--package": "`rtm run --cfg job` shows all the settings",
    "--experimental-rerun": "`rtm run out=STORE` resumes from a store's own settings",
}


def _setting_completions(prefix: str, **others: object) -> list[str]:
    """Tab completions of a setting: the keys, or after `key=` the names and files that the key takes."""
    from argcomplete.completers import FilesCompleter

    from rtm.installation import shipped

    key, equals, text = prefix.partition("=")
    if not equals:
        from rtm.study.layers import KNOWN

        return [f"{known}=" for known in (*KNOWN, "scheme")]
    start, word = re.fullmatch(r"(.*[\[,])?(.*)", text, re.S).groups("")  # type: ignore[union-attr]
    names = shipped(key) if key in ("study", "model", "cluster") else []
    if key in ("schemes", "scheme", "reference.scheme"):
        from rtm.scheme.definition import shipped_names

        names = [*shipped_names(), *{"scheme": ["auto"], "reference.scheme": ["auto", "exact"]}.get(key, ())]
    files = FilesCompleter(["yaml", "yml", "zip"])(word) if names or key == "out" else []
    return [f"{key}={start}{name}" for name in (*names, *files)]


def _check_completions(prefix: str, **others: object) -> list[str]:
    """Tab completions for `rtm check`: the names and files of models and schemes."""
    return [word.partition("=")[2] for key in ("model", "schemes") for word in _setting_completions(f"{key}={prefix}")]


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises BadInput on an error, instead of exiting."""

    def error(self, message: str) -> NoReturn:
        if message.endswith("required: store"):
            message += ", before the options"
        if message == "argument --weak: expected at least one argument":
            message += "; write one that starts with a minus as --weak=-X"
        raise BadInput(f"{message}; see `{self.prog} --help`")


def _add_report_options(parser: argparse.ArgumentParser, for_studies: bool = True) -> None:
    """Add the options of a report. Unless it is `for_studies`, theirs are hidden, and are there only to be refused."""
    analysis, figures = map(parser.add_argument_group, ("the analysis", "the figures and tables"))

    def option(name: str, help: str, group: Any = analysis, **more: Any) -> None:
        group.add_argument(name, help=help if for_studies else argparse.SUPPRESS, **more)

    option("--p", nargs="+", action="extend", help="exponents of the L^p error, at least 1 (default 2)")
    option("--kind", nargs="+", action="extend", choices=KINDS, help="how time is treated (default sup)")
    option("--fit", nargs="+", metavar="N", help="the window of n to fit, as in 2^10..2^14")
    option("--by", nargs="+", action="extend", default=[], choices=SPLITS, help="split the errors")
    option(
        "--weak",
        nargs="+",
        action="extend",
        default=[],
        metavar="F",
        help="values and weak errors of X^2, variance(X), 'X = 0.76', ...",
    )
    option("--at", metavar="T", help="the stored time at which --weak is taken (default the final time)")
    option("--tolerance", metavar="E", help="show the steps that each error needs to be at most this")
    option("--moments", action="store_true", help="also show the p-th moments of the solution")
    analysis.add_argument("--json", action="store_true", help="print strict JSON instead of tables")
    analysis.add_argument("--out", metavar="DIR", help="write the page, figures, CSV and LaTeX here")
    look = figures.add_argument
    look("--width", help="in inches, or as in 8.4cm (default 6.4)")
    look("--height", help="likewise (by default, to suit)")
    look("--style", action="append", help="a Matplotlib style, by name or file")
    look("--title", help="in place of rtm's; '' for none")
    option("--xlabel", "of the convergence figure", figures)
    option("--ylabel", "likewise", figures)
    look("--label", action="append", default=[], metavar="SCHEME=TEXT", help="another name for a scheme or a store")
    option("--axis", "the number of steps (default), or their size", figures, choices=["n", "h"])


def _is_known_value(word: str) -> bool:
    """Whether a word in the list of --weak is F=0.76, and not a setting such as paths=100."""
    from rtm.expression.text import GREEK
    from rtm.study.layers import KNOWN

    name = word.partition("=")[0]
    return "=" in word and name.isidentifier() and GREEK.get(name, name) not in KNOWN


def _with_lists_ended(words: list[str]) -> list[str]:
    """The arguments of a run, with each option's list ended where a setting follows it, as in `--p 2 4 paths=100`."""
    ended = []
    option = ""  # whose list is open
    for word in words:
        if word.startswith("-"):
            option = word if word in _LIST_OPTIONS else ""
        is_setting = bool(re.match(r"[+~]*[\w./]+=(?!=)|~[\w./]+$", word)) or word.lower().endswith((".yaml", ".yml"))
        if option and is_setting and not (option == "--weak" and _is_known_value(word)):
            option = ""
            ended.append("--run")  # which does nothing, and so only ends the list
        ended.append(word)
    return ended


def parsed(arguments: list[str]) -> argparse.Namespace:
    """The options of a command line. Their `handler` is "module:function", the function in rtm.cli to call."""
    raw = argparse.RawDescriptionHelpFormatter
    top = _Parser("rtm", description="Measure how SDE schemes converge.", epilog=EXAMPLES, formatter_class=raw)
    top.add_argument("--version", action="version", version=f"rtm {rtm.__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND")

    def command(name: str, handler: str, purpose: str, epilog: str = "") -> argparse.ArgumentParser:
        parser = commands.add_parser(
            name, help=purpose, description=purpose, epilog=epilog, formatter_class=raw, allow_abbrev=False
        )
        parser.set_defaults(command=name, handler=handler, arguments=arguments)
        return parser

    for name, handler, purpose, settings in (
        ("run", "run", "run, resume or extend a study, and report on it", SETTINGS.format("run", "")),
        ("estimate", "run", "the mean of a quantity to a tolerance, by multilevel Monte Carlo", ESTIMATE_SETTINGS),
        ("submit", "submit", "either, with the driver as a batch job", SETTINGS.format("submit", " cluster=slurm")),
    ):
        parser = command(name, f"running:{handler}", purpose, settings)
        words = parser.add_argument("settings", nargs="*", metavar="key=value", help="settings, or a study file")
        words.completer = _setting_completions  # type: ignore[attr-defined]
        parser.add_argument(
            "--dry-run", action="store_true", help="show the tasks, size, cost and job scripts, and stop"
        )
        parser.add_argument(
            "-c", "--cfg", choices=["job", "all", "hydra"], metavar="job", help="show the composed settings, and stop"
        )
        parser.add_argument("-m", "--multirun", action="store_true", help="one run for each combination of key=A,B")
        parser.add_argument("-cn", "--config-name", metavar="NAME", help="the same as study=NAME")
        parser.add_argument("-i", "--info", nargs="?", const="all", help="show where settings come from, and stop")
        parser.add_argument("-r", "--run", action="store_true", help=argparse.SUPPRESS)
        parser.add_argument(
            "-cd",
            "--config-dir",
            "-cp",
            "--config-path",
            default=".",
            metavar="DIR",
            help="where your model/, scheme/, study/ and cluster/ are",
        )
        parser.add_argument("--resolve", action="store_true", help=argparse.SUPPRESS)  # Hydra's; --cfg always resolves
        parser.add_argument("--submitted-as", help=argparse.SUPPRESS)
        parser.add_argument("--job", help=argparse.SUPPRESS)
        _add_report_options(parser, for_studies=name != "estimate")

    example = "example:\n  rtm report runs/mine.zarr --p 2 4 --kind sup final --weak 'V^2' --out report\n"
    example += "  rtm report mine.zip theirs.zip --out column --width 3.3 --axis h --title ''\n"
    parser = command(
        "report", "reporting:report", "errors and rates from one store or several; or its estimates", example
    )
    parser.add_argument("store", nargs="+", help="a folder, a zip, or a file, http or s3 URL")
    _add_report_options(parser)

    command("status", "stores:status", "what a store holds, how much is done, and its jobs").add_argument("store")
    command("cancel", "jobs:cancel", "end a store's jobs and its run; finished work is kept").add_argument("store")
    parser = command("verify", "stores:verify", "check every chunk, and recompute a sample")
    parser.add_argument("store")
    parser.add_argument("--repair", action="store_true", help="recompute what is damaged")
    parser.add_argument("--every-chunk", action="store_true", help="recompute a path of every chunk, not a sample")

    parser = command("export", "stores:export", "a store as one checksummed zip, to publish")
    parser.add_argument("store")
    parser.add_argument("file", metavar="FILE.zip")

    example = (
        "examples:\n  rtm check rough_well beta=0.1\n  rtm check hjk_euler\n  rtm check my_scheme.yaml model=gbm\n"
    )
    parser = command(
        "check", "checking:check", "a model as understood, and its hypotheses; or a scheme's text and orders", example
    )
    words = parser.add_argument(
        "model", metavar="WHAT", help="a model or a scheme, by name or file; or a store or study, for its model"
    )
    words.completer = _check_completions  # type: ignore[attr-defined]
    parser.add_argument("settings", nargs="*", metavar="key=value", help="changes, such as model.params.sigma=2")
    parser.add_argument("--code", metavar="SCHEME", help="print the generated kernel for this scheme instead")
    command("list", "catalogue:listing", "the models, studies, schemes and clusters that come with rtm")

    parser = command("completion", "catalogue:completion", "shell code for completion by Tab", COMPLETION)
    parser.add_argument("shell", choices=["bash", "zsh", "fish", "tcsh"])

    if "_ARGCOMPLETE" in os.environ:
        import argcomplete

        argcomplete.autocomplete(top)
    for word in arguments:
        if answer := _UNSUPPORTED_HYDRA_OPTIONS.get(word.partition("=")[0]):
            raise BadInput(f"{word} is Hydra's, and rtm does without it; {answer}")
    if arguments and ("=" in arguments[0] or arguments[0] in _RUN_OPTIONS):
        raise BadInput(f"a command must come first; write {shlex.join(['rtm', 'run', *arguments])}")
    if not arguments:
        top.print_help(sys.stdout)
        top.exit()
    if arguments[0].startswith("-"):
        top.parse_args(arguments[:1])
    refuse_unknown(arguments[:1], commands.choices, "see `rtm --help`", "command")
    name, *rest = arguments
    has_settings = name in ("run", "estimate", "submit")
    return commands.choices[name].parse_intermixed_args(_with_lists_ended(rest) if has_settings else rest)
