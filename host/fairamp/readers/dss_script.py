"""Reduce an OpenDSS script to commands that only define a circuit.

A script can run programs and write files, by commands, options and even properties, all of which may be
abbreviated. So the engine never sees one. This module follows the redirects itself, and writes new commands
for an allowed list of verbs and classes whose properties have no side effects.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fairamp.errors import InputError
from fairamp.readers.files import locate, read_text
from fairamp.readers.limits import MAX_FEEDER_BYTES, MAX_FILES, MAX_LINES, MAX_LOADS, check_count
from fairamp.readers.table import Row

_CLASSES = {"vsource", "transformer", "xfmrcode", "line", "linecode", "load"}
_CLASSES |= {"linegeometry", "linespacing", "wiredata", "cndata", "tsdata"}
_BY_NAME_ONLY = {"loadshape", "growthshape", "spectrum"}  # Their properties can read and write files.
_OPTIONS = {"defaultbasefrequency", "basefrequency", "frequency", "earthmodel", "loadmult"}
_COUNTS = {"phases", "nphases", "nconds", "cond", "windings", "wdg"}
_MOST = {"line": MAX_LINES, "load": MAX_LOADS}

_SWITCHING = {"open", "close", "enable", "disable"}
_RESHAPING = {"reduce", "remove", "reconductor", "rephase", "makeposseq", "allocateloads", "setloadandgenkv"}
_NOT_WORTH_A_NOTE = {"solve", "calcvoltagebases", "setkvbase", "makebuslist", "buildy"}

_VALUE = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]|/(?!/))+"""
_TOKEN = re.compile(rf"(!|//).*|({_VALUE})(\s*=\s*({_VALUE})?)?")
_FILE_OPTION = re.compile(r"file\s*=", re.IGNORECASE)
_BRACKETS = "\"'([{)]}"

Parameters = list[tuple[str, str]]  # a name in lower case, or "" if positional, and a value with its quotes


@dataclass
class Element:
    """An object of the script, as it is spelled and placed there, with all that is assigned to it."""

    name: str
    place: str
    folder: Path
    parameters: Parameters = field(default_factory=list)


@dataclass
class Script:
    """`commands` are safe to hand to the engine, and come with their places."""

    commands: list[tuple[str, str]] = field(default_factory=list)
    elements: dict[tuple[str, str], Element] = field(default_factory=dict)  # by class and name in lower case
    coordinate_files: list[Path] = field(default_factory=list)
    ignored_classes: Counter[str] = field(default_factory=Counter)
    ignored_commands: set[str] = field(default_factory=set)


def tokenize(line: str) -> Parameters:
    """Split a line of a script into parameters, up to its comment."""
    return [
        (first.lower(), second) if equals else ("", first)
        for comment, first, equals, second in _TOKEN.findall(line)
        if not comment
    ]


def unquote(value: str) -> str:
    return value.strip(_BRACKETS).strip()


def expand(word: str, names: Sequence[str]) -> str:
    """Return the name that OpenDSS takes an abbreviation for, or "" if there is none."""
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), "")


def read_script(master: Path, verbs: Sequence[str], options: Sequence[str]) -> Script:
    """Read a master file and its redirects. `verbs` and `options` are the engine's, in its order."""
    reader = _Reader(verbs, options)
    reader.open(master, str(master))
    while reader.files:
        path, lines = reader.files[-1]
        if line := next(lines, None):
            reader.interpret(f"{path}, line {line[0]}", path.parent, line[1])
        else:
            reader.files.pop()
    return reader.script


def _statements(lines: Iterable[str]) -> Iterator[tuple[int, Parameters]]:
    in_comment = False
    for number, line in enumerate(map(str.strip, lines), 1):
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif parameters := tokenize("~ " + line[1:] if line.startswith("~") else line):
            yield number, parameters


class _Reader:
    def __init__(self, verbs: Sequence[str], options: Sequence[str]) -> None:
        self.script = Script()
        self.files: list[tuple[Path, Iterator[tuple[int, Parameters]]]] = []
        self._verbs = verbs
        self._options = options
        self._variables: dict[str, str] = {}
        self._active = ""
        self._counts: Counter[str] = Counter()
        self._files_read = self._characters_read = 0

    def open(self, path: Path, place: str) -> None:
        text = read_text(path)
        if any(path.samefile(outer) for outer, _ in self.files):
            raise InputError(f"{place}: {path.name} redirects to itself in the end. Remove this line.")
        self._files_read += 1
        self._characters_read += len(text)
        check_count(place, self._files_read, MAX_FILES, "files")
        check_count(place, self._characters_read, MAX_FEEDER_BYTES, "bytes")
        self.files.append((path, _statements(text.split("\n"))))

    def interpret(self, place: str, folder: Path, parameters: Parameters) -> None:
        (assigned, word), *rest = ((key, self._variables.get(text.lower(), text)) for key, text in parameters)
        if assigned:  # Line.one.length=5
            target, _, key = assigned.rpartition(".")
            self._define("edit", target or self._active, [(key, word), *rest], place, folder)
            return
        verb = expand(unquote(word).lower(), self._verbs)
        subject = unquote(rest[0][1]) if rest else ""
        if not verb:
            raise InputError(f'{place}: "{word[:40]}" is not an OpenDSS command.')
        if verb in _RESHAPING:
            raise InputError(
                f"{place}: fairamp does not run {word}. Save the circuit from OpenDSS and read that."
            )
        if verb in ("new", "edit", "batchedit", *_SWITCHING):
            self._define(verb, subject, rest[1:], place, folder)
        elif verb in ("more", "m", "~"):
            self._define("edit", self._active, rest, place, folder)
        elif verb == "select":
            self._active = subject
        elif verb in ("redirect", "compile"):
            self.open(locate(folder, subject, place), place)
        elif verb == "buscoords":
            self.script.coordinate_files.append(locate(folder, subject, place))
        elif verb == "set":
            settings = ((expand(key, self._options), text) for key, text in rest)
            self.script.commands += [
                (place, f"set {key}={text}") for key, text in settings if key in _OPTIONS
            ]
        elif verb == "var":
            self._variables.update(rest)
        elif verb in ("clear", "clearall"):
            kept = [command for command in self.script.commands if command[1].startswith("set default")]
            self.script, self._counts = Script(kept), Counter()
        elif verb not in _NOT_WORTH_A_NOTE:
            self.script.ignored_commands.add(verb)

    def _define(self, verb: str, target: str, parameters: Parameters, place: str, folder: Path) -> None:
        kind, _, name = target.partition(".")
        kind = kind.lower()
        if not name or '"' in target:
            raise InputError(
                f'{place}: "{target}" names no object. Write a class and a name, such as Line.one.'
            )
        if kind == "circuit":
            if verb == "new":
                self.script.commands.append((place, f'new "circuit.{name}"'))
            verb, kind, name = "edit", "vsource", "source"
        self._active = f"{kind}.{name}"
        if kind not in _CLASSES | _BY_NAME_ONLY:
            self.script.ignored_classes[kind] += verb == "new"
            return

        if verb == "new" and kind in _MOST:
            self._counts[kind] += 1
            check_count(place, self._counts[kind], _MOST[kind], f"{kind}s")
        if verb == "batchedit" and kind in _BY_NAME_ONLY:
            targets = [
                key for key in self.script.elements if key[0] == kind and _matches(name, key[1], place)
            ]
        else:
            targets = [(kind, name.casefold())]
        for key in targets:
            self.script.elements.setdefault(key, Element(name, place, folder)).parameters += parameters

        if kind in _BY_NAME_ONLY:
            parameters = []
        for name_given, text in parameters:
            _check_value(place, name_given, unquote(text))
        assignments = " ".join(f"{key}={text or '()'}" if key else text for key, text in parameters)
        self.script.commands.append((place, f'{verb} "{kind}.{name}" {assignments}'))


def _check_value(place: str, key: str, value: str) -> None:
    """Refuse values that would make the engine open a file, or crash."""
    if key in _COUNTS:
        Row(place, {key: value}).whole(key, 1, 50)
    if _FILE_OPTION.search(value):
        raise InputError(f"{place}: only a load shape may take values from a file. Write them in place.")


def _matches(pattern: str, name: str, place: str) -> bool:
    try:
        return bool(re.search(pattern, name, re.IGNORECASE))
    except re.error as error:
        raise InputError(f'{place}: "{pattern}" is not a regular expression: {error}.') from None
