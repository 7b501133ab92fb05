"""What a batch system must be able to tell, and the running of its commands."""

import os
import re
import shlex
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

from rtm.cluster.site import Site
from rtm.faults import Failure, excerpt

COMMAND_TIMEOUT = 120  # seconds that one of the system's commands may take
# Slurm's "violates accounting/QOS policy" is not here, since it says that of a walltime that is too long as well.
_LIMIT_REACHED = re.compile(
    r"MaxSubmit|GrpSubmit|would exceed .*limit|maximum number of jobs|jobs are allowed|too many jobs|job threshold"
    r"|partition not available",
    re.I,
)
_NO_ANSWER = re.compile(
    r"timed[ -]out|time-?out|unable to contact|(cannot|could not) connect|connection (failure|refused|reset)"
    r"|temporarily un|try again later|not responding|standby mode|zero bytes were|unable to send message|commlib error"
    r"|failed receiving gdi|communication (\w+ )?failure|end of file|transport endpoint|LSF is down"
    r"|retry later|rate limit|socket error|job record, try again|message (send|receive) failure",
    re.I,
)
State = Literal["queued", "running", "ending", "stuck"]


class Refusal(Failure):
    """A command of the system did not do what was asked."""

    def __init__(self, command: str, said: str, unanswered: bool = False) -> None:
        self.said = excerpt(said, 400) or "nothing"
        super().__init__(f"{command} said: {self.said}")
        self.is_limit = bool(_LIMIT_REACHED.search(said))
        # Then the request may have been carried out all the same.
        self.is_unanswered = unanswered or (bool(_NO_ANSWER.search(said)) and not self.is_limit)
        self.is_transient = self.is_limit or self.is_unanswered


@dataclass(frozen=True)
class Request:
    """What one job needs."""

    name: str
    log: str  # without its ending
    cores: int  # on each node
    megabytes: int  # on each node
    walltime: int  # seconds
    nodes: int | None = None  # None for a job of one process


@dataclass
class Job:
    """A job that rtm submits.

    An id means nothing without its cluster, and ids are used again, so the name must match too.
    """

    key: str  # unique, and the job's name unless the site chooses another
    kind: str
    user: str
    name: str | None  # as the queue lists it, if that is known
    clusters: list[str]  # where it is, or may be; none for the default one
    log: str | None
    role: str = "worker"
    id: str | None = None  # None until the system is known to have taken it
    chain: str = ""  # the key of its submission's first job
    link: int = 0  # a driver's place in line: one more than that of the job that it waits for
    folder: str = ""  # the one that it was submitted from


class Row(NamedTuple):
    """A job as the queue lists it."""

    id: str
    name: str
    state: State
    remark: str = ""
    cluster: str | None = None


class System(ABC):
    """One kind of batch system: its directives, its commands, and how to read what they print."""

    prefix: ClassVar[str]
    submit_command: ClassVar[str]
    cancel_command: ClassVar[str]
    # Each of rtm's directives, with the options by which a site replaces it or leaves it out.
    options: ClassVar[Mapping[str, str]]
    # Variables that would change a job, or what the commands list or cancel. They are not passed on.
    overriding: ClassVar[str] = ""  # a pattern for those that the user is warned of
    withheld: ClassVar[str] = ""  # a pattern for the rest
    expanded: ClassVar[str] = ""  # the characters that it would not take as they are in a log's path
    holds_logs: ClassVar[bool] = False  # whether a job's log appears only when the job ends
    launcher: ClassVar[str] = "mpirun -np {nodes} --map-by ppr:1:node --bind-to none"

    @abstractmethod
    def directives(self, site: Site, request: Request, omitted: Collection[str]) -> dict[str, str | None]:
        """rtm's own directives for a job, without their prefix, by the keys of `options`. None writes no line."""

    @abstractmethod
    def after(self, job: str) -> list[str]:
        """The arguments that hold a submission until that job has ended, however it ends."""

    @abstractmethod
    def accepted(self, answer: str) -> tuple[str, str | None] | None:
        """The id and the cluster in what the submit command printed, which may begin with a site's banner."""

    @abstractmethod
    def rows(self, jobs: Sequence[Job]) -> Iterator[Row]:
        """The queue, or so much of it as may be these jobs, which are one user's."""

    def cancel(self, jobs: Sequence[Job]) -> None:
        self.call([self.cancel_command, *(str(job.id) for job in jobs)])

    def test_submission(self, script: str) -> None:  # noqa: B027
        """Raise Refusal if the script would not be accepted, where the system can be asked. Nothing is queued."""

    def ignored_defaults(self) -> list[str]:
        """The user's own defaults that jobs will not get."""
        names = sorted(name for name in os.environ if re.fullmatch(self.overriding, name))
        return [f"{name}={excerpt(os.environ[name])}" for name in names]

    def given(self, line: str) -> dict[str, str]:
        """The options of a directive, with their values."""
        try:
            words = shlex.split(line, comments=True)
        except ValueError:
            words = line.split()
        found = {}
        for word, following in zip(words, [*words[1:], ""]):
            if word.startswith("-"):
                option, value = self.split(word)
                value = value or following
                found[option] = value
                found |= self.resources(option, value)
        return found

    def split(self, word: str) -> tuple[str, str]:
        """Split a word into its option and any value that is joined to it, as in -N4."""
        return word, ""

    def resources(self, option: str, value: str) -> dict[str, str]:
        """The resources that one option lists."""
        return dict(part.partition("=")[::2] for part in value.split(",")) if option == "-l" else {}

    def call(self, command: Sequence[str], script: str = "", folder: Path | None = None, harmless: str = "") -> str:
        """Run one of the system's commands with `script` as its input, and return its output.

        Raises Refusal if its status says that it failed, unless every line of its complaint matches `harmless`.
        """
        hidden_variables = re.compile(f"{self.overriding}|{self.withheld}")
        try:  # in its own session, so that Ctrl-C cannot cut a submission or a cancellation short
            ended = subprocess.run(
                command,
                input=script,
                cwd=folder,
                env={name: value for name, value in os.environ.items() if not hidden_variables.fullmatch(name)},
                capture_output=True,
                encoding="utf-8",
                errors="surrogateescape",
                timeout=COMMAND_TIMEOUT,
                start_new_session=True,
            )
        except subprocess.TimeoutExpired:
            raise Refusal(command[0], f"nothing within {COMMAND_TIMEOUT} s", unanswered=True) from None
        except OSError as error:
            raise Refusal(command[0], str(error)) from None
        said = ended.stderr.strip() or ended.stdout.strip()
        is_harmless = harmless and said and all(re.search(harmless, line, re.I) for line in said.splitlines())
        if ended.returncode and not is_harmless:
            raise Refusal(command[0], said, unanswered=ended.returncode < 0)
        return ended.stdout
