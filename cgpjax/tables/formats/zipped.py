"""Take the data file out of a zip archive."""

import io
import re
import zipfile
from dataclasses import replace
from pathlib import PurePosixPath

from cgpjax.display.text import listing
from cgpjax.tables.cells import Decision
from cgpjax.tables.source import Refusal, Source, check_bytes, library_errors

_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$|Thumbs\.db$|desktop\.ini$)")
_DOCUMENT_TYPE = re.compile(
    r"\.(md|rst|pdf|html?|xml|docx?|rtf|png|jpe?g|gif|svg|ya?ml|toml|ini|bib|cff|py|r|m)$", re.I
)
# AmeriFlux calls its workbook of site metadata BIF or BADM.
_DOCUMENT_NAME = re.compile(
    r"read[-_ ]?me|licen[cs]e|metadat|manifest|citation|changelog|datapackage"
    r"|(?<![a-z])(meta|info|notes?|about|legend|terms|policy|description|bif|badm)(?![a-z])",
    re.IGNORECASE,
)
_OFFICE_PARTS = {"[Content_Types].xml", "META-INF/manifest.xml"}
_PROSE_SAMPLE = 50_000  # bytes
_PROSE_DIGITS = 0.15  # prose has fewer digits than this for each letter
_MEMBERS_SHOWN = 20
_ENCRYPTED = 0x1  # among a member's flags


def recognises(source: Source) -> bool:
    return source.data.startswith((b"PK\x03\x04", b"PK\x05\x06"))  # the second is an empty one


def read(source: Source) -> Source:
    wanted = source.options.member
    with (
        library_errors("the zip archive or workbook"),
        zipfile.ZipFile(io.BytesIO(source.data)) as archive,
    ):
        names = [name for name in archive.namelist() if not name.endswith("/")]
        names = [name for name in names if not _HIDDEN.search(name)]
        if not names:
            raise Refusal("the zip archive is empty")
        if _OFFICE_PARTS & set(names):
            raise Refusal("this document is not an .xlsx workbook: save it as .xlsx or CSV")
        name = _data_file(archive, names) if wanted is None else _named_file(names, wanted)
        check_bytes(archive.getinfo(name).file_size, "the unpacked file")
        data = unpack(archive, name)
    source.notes.append(f"compression: zip, member {name!r}")
    others = [repr(other) for other in names if other != name]
    if others and wanted is None:
        choice = f"--member reads another: {listing(others)}"
        source.notes.append(Decision(f"{name!r} is taken as the archive's data file; {choice}"))
    # The option has done its work, and does not apply to an archive inside this one.
    return replace(source, name=name, data=data, options=replace(source.options, member=None))


def unpack(archive: zipfile.ZipFile, name: str, size: int | None = None) -> bytes:
    """Unpack the start of a member, or all of it, but never more than the size that it declares."""
    member = archive.getinfo(name)
    if member.flag_bits & _ENCRYPTED:
        raise Refusal(f"{name!r} is protected by a password: unpack it first")
    # Python sets no limit on what the other methods unpack.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Refusal(f"{name!r} is packed by a method other than Deflate: unpack it first")
    with archive.open(member) as file:
        return file.read(member.file_size + 1 if size is None else size)


def _named_file(names: list[str], wanted: str) -> str:
    """Find a member by its path, or else by its last name in any letter case."""
    if wanted in names:
        return wanted
    folded = wanted.strip().casefold()
    found = [
        name for name in names if folded in (name.casefold(), PurePosixPath(name).name.casefold())
    ]
    if len(found) != 1:
        what = "several members match" if found else "no member"
        raise Refusal(f"{what} {wanted!r}: the archive holds {_listed(found or names)}")
    return found[0]


def _data_file(archive: zipfile.ZipFile, names: list[str]) -> str:
    """Find the one member that is not documentation, by its type, its name and its content."""
    names = [name for name in names if not _DOCUMENT_TYPE.search(name)] or names
    names = [name for name in names if not _DOCUMENT_NAME.search(PurePosixPath(name).stem)] or names
    if 1 < len(names) <= _MEMBERS_SHOWN:
        names = [name for name in names if not _is_prose(archive, name)] or names
    if len(names) > 1:
        raise Refusal(f"several files may hold data: choose one of {_listed(names)} with --member")
    return names[0]


def _is_prose(archive: zipfile.ZipFile, name: str) -> bool:
    if PurePosixPath(name).suffix.lower() not in ("", ".txt"):
        return False
    start = unpack(archive, name, _PROSE_SAMPLE)
    digits = len(re.findall(rb"\d", start))
    letters = len(re.findall(rb"[A-Za-z]", start))
    return digits <= _PROSE_DIGITS * letters


def _listed(names: list[str]) -> str:
    return listing([repr(name) for name in names], _MEMBERS_SHOWN)
