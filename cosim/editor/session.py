"""One open plan: its history of edits, the long job that may be running, and the unsaved edits.

After each change, the draft is written to FOLDER.edits.json, beside the folder.
"""

import os
import re
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cosim.editor.draft import Change, Draft, Edit, Editing
from cosim.editor.problem import EditedProblem
from cosim.editor.view import View
from cosim.errors import InputError, message_of
from cosim.limits import MAX_SERVERS
from cosim.observer import Observer, QuietObserver
from cosim.planning.given import KINDS, Kind, of_kind
from cosim.planning.keys import checked_rows
from cosim.storage.staging import content_digest
from cosim.storage.stored import kind_of
from cosim.storage.writers import read_record, write_json
from optimizer.stopping import Cancellation, Cancelled, raise_if_cancelled

_MOST_UNDONE = 500
_FOLDER_NAME = re.compile(r"\w[\w ,.()+%-]{0,99}(?<![ .])")


class Conflict(InputError):
    """The page is out of date, or a job is running."""


class NeedsConsent(InputError):
    """Saving would replace a plan."""


class Question(BaseModel):
    """For "Optimise the rest". The counts and the budget include the new items that are kept."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    aim: Literal["counts", "budget", "target", "requirements"]
    servers: int = Field(0, ge=0)
    panels: int = Field(0, ge=0)
    budget: float = Field(0, ge=0)
    target_percent: float = Field(100, gt=0, le=100)


class Saving(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    name: str
    replace: bool = False


class _Stored(BaseModel):
    """The content of FOLDER.edits.json."""

    model_config = ConfigDict(allow_inf_nan=False)

    plan: str  # the digest of the result.json that was edited
    draft: Draft


class Job(QuietObserver):
    """Work on another thread. The page asks for its progress."""

    def __init__(self, title: str, *, can_cancel: bool) -> None:
        super().__init__()
        self.cancellation = Cancellation()
        self.shown = {"title": title, "can_cancel": can_cancel, "stage": "Starting", "part": None}

    def progress(self, stage: str, done: float = 0, total: float | None = None) -> None:
        raise_if_cancelled()
        self.shown = self.shown | {"stage": stage, "part": done / total if total else None}


def edits_file(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.edits.json")


class Session:
    """Any thread may call it. It does one thing at a time."""

    def __init__(self, folder: Path, problem: EditedProblem, observer: Observer) -> None:
        self.folder, self._problem, self._observer = folder, problem, observer
        self._editing, self._lock = Editing(problem), threading.RLock()
        self.view = View(problem, self._editing)
        self.job: Job | None = None
        self._thread: threading.Thread | None = None
        self._revision = secrets.randbits(32)  # so that a page of an earlier run cannot match
        self._digest = content_digest(folder / "result.json")
        self._question: dict[str, Any] = {}  # the last one that was asked

        opened = Change(Draft(problem.original), "")
        restored = self._restored() or opened.draft
        if restored.items == problem.original:  # It has only locks and forbidden mounts.
            opened = Change(restored, "")
        self._past, self._undone = [opened], list[Change]()
        self._opened = self._saved = opened.draft
        if restored != opened.draft:
            self._past.append(Change(restored, "Your unsaved edits are restored."))
        self._assessment = problem.assess(self.draft.items)
        self._message, self._is_fault, self._keeping_fault = self._past[-1].text, False, ""

    @property
    def draft(self) -> Draft:
        return self._past[-1].draft

    @property
    def is_saved(self) -> bool:
        return self.draft in (self._saved, self._opened)

    @property
    def unsaved_file(self) -> Path | None:
        """Where the unsaved edits are, if there are any and they could be written."""
        return None if self.is_saved or self._keeping_fault else edits_file(self.folder)

    def state(self) -> dict[str, Any]:
        """All that the page shows."""
        with self._lock:
            state = self.view.state(self.draft, self._assessment)
            return state | {
                "revision": self._revision,
                "message": f"{self._message} {self._keeping_fault}".strip(),
                "is_fault": self._is_fault or bool(self._keeping_fault),
                "chosen": self._past[-1].chosen,
                "can_undo": len(self._past) > 1,
                "can_redo": bool(self._undone),
                "can_reset": self.draft != Draft(self._problem.original),
                "is_saved": self.is_saved,
                "job": self.job and self.job.shown,
                "question": state["question"] | self._question,
                "free_name": self._free_name(),
            }

    def edit(self, edit: Edit) -> dict[str, Any]:
        with self._idle():
            if edit.revision != self._revision:
                raise Conflict("The plan was changed in another window. This one is now current.")
            past, undone = self._past, self._undone
            if edit.action == "undo":
                if len(past) == 1:
                    raise InputError("There is nothing to undo.")
                self._go(past[:-1], [*undone, past[-1]], f"Undone: {past[-1].text}")
            elif edit.action == "redo":
                if not undone:
                    raise InputError("There is nothing to redo.")
                self._go([*past, undone[-1]], undone[:-1], undone[-1].text)
            elif edit.action == "reset":
                self._add(Change(Draft(self._problem.original), "The original plan is restored."))
            else:
                self._add(self._editing.apply(self.draft, edit))
            return self.state()

    def optimise(self, question: Question) -> dict[str, Any]:
        with self._idle():
            draft, kept, places = self.draft, self.draft.kept(), self._editing.places
            keys, forbidden = self._keys_of(question), places.at(draft.forbidden)
            allowed = ~np.isin(places.of_mount, [each for each in forbidden if each is not None])
            self._question = question.model_dump(exclude_unset=True)

            def work(job: Job) -> None:
                items = self._problem.optimised(kept, allowed, keys, job)
                text = f"The plan is optimised: {len(kept)} kept, {len(items) - len(kept)} chosen."
                remarks = [f"Note: {warning}." for warning in job.warnings[:2]]
                with self._lock:
                    self._add(Change(draft._replace(items=items), " ".join([text, *remarks])))

            return self._start(Job("Optimising", can_cancel=True), work)

    def _keys_of(self, question: Question) -> dict[str, Any]:
        if question.aim == "budget":
            return {"budget": question.budget}
        if question.aim == "target":
            return {"target_share": f"{question.target_percent!r}%"}
        if question.aim == "requirements":
            if not self._problem.scenario.plan.requirements:
                raise InputError("This plan has no requirements.")
            return {"meet_requirements": True}
        keys: dict[str, Any] = {"joint": self._problem.result.get("mode") == "joint"}
        totals: dict[Kind, int] = {"server": question.servers, "panel": question.panels}
        for kind, total in totals.items():
            if total < (kept := sum(not i.existing for i in of_kind(self.draft.kept(), kind))):
                raise InputError(f"Ask for at least as many {kind}s as are kept, which is {kept}.")
            keys[f"{kind}s"] = total - kept
        keys["joint"] |= keys["servers"] > MAX_SERVERS  # A staged plan takes no more.
        return keys

    def save(self, saving: Saving) -> dict[str, Any]:
        with self._idle():
            draft, out = self.draft, self._target_of(saving)
            if not draft.items:
                raise InputError("A plan needs at least one server.")

            def work(job: Job) -> None:
                result = self._problem.save(draft.items, out, saving.replace, job)
                assert result.folder is not None
                with self._lock:
                    self._after_saving(draft, result.folder)

            return self._start(Job("Saving", can_cancel=False), work)

    def _target_of(self, saving: Saving) -> Path:
        """Always directly beside the plan's folder, and never through a link."""
        if saving.name != self.folder.name and not _FOLDER_NAME.fullmatch(saving.name):
            raise InputError(
                "Give a folder name without a path, of at most 100 letters, digits, spaces, "
                "hyphens and dots. It must start with a letter or a digit."
            )
        out = self.folder.with_name(saving.name)
        if not os.path.lexists(out):
            return out
        if out.is_symlink() or kind_of(read_record(out / "result.json")) != "plan":
            raise InputError(f"{saving.name} exists, and is not a plan. Choose another name.")
        is_original = out.samefile(self.folder)
        if not saving.replace:
            what = "is the original plan" if is_original else "already holds a plan"
            raise NeedsConsent(f"{saving.name} {what}. Do you want to replace it?")
        return self.folder if is_original else out

    def _after_saving(self, draft: Draft, out: Path) -> None:
        self._saved, digest = draft, content_digest(out / "result.json")
        if out == self.folder:
            self._digest, self._opened, self._problem.original = digest, draft, draft.items
            self.view.compare_with(self._assessment)
        elif (draft.locked or draft.forbidden) and _may_write(edits_file(out)):
            _write_draft(edits_file(out), digest, draft)
        self._message = f"Saved in {out}. Its report is report.html."
        self._keep()

    def _free_name(self) -> str:
        stem = re.sub(r"-edited(-\d+)?$", "", self.folder.name)
        name, count = f"{stem}-edited", 1
        while os.path.lexists(self.folder.with_name(name)):
            name = f"{stem}-edited-{(count := count + 1)}"
        return name

    def cancel(self) -> None:
        if (job := self.job) and job.shown["can_cancel"]:
            job.cancellation.cancel()
            job.shown = job.shown | {"stage": "Cancelling", "part": None}

    def close(self) -> None:
        """A search is cancelled, but a folder that is being saved is finished."""
        self.cancel()
        if self._thread:
            self._thread.join()

    @contextmanager
    def _idle(self) -> Iterator[None]:
        with self._lock:
            if self.job:
                raise Conflict("Wait until the running job has ended, or cancel it.")
            yield

    def _start(self, job: Job, work: Callable[[Job], None]) -> dict[str, Any]:
        def run() -> None:
            try:
                job.cancellation.run(work, job)
            except Cancelled:
                self._message = "The search is cancelled. The plan has not changed."
            except Exception as error:  # The page shows it, and the edits stay.
                self._message = f"{job.shown['title']} failed: {message_of(error)}."
                self._is_fault = True
            finally:
                with self._lock:
                    self.job = None

        self.job, self._message, self._is_fault = job, "", False
        self._thread = threading.Thread(target=run)
        self._thread.start()
        return self.state()

    def _add(self, change: Change) -> None:
        draft = change.draft._replace(items=self._problem.completed(change.draft.items))
        past = [*self._past[-_MOST_UNDONE:], change._replace(draft=draft)]
        self._go(past, [], change.text)

    def _go(self, past: list[Change], undone: list[Change], message: str) -> None:
        """Scoring comes first, so that nothing changes if it fails."""
        if past[-1].draft.items != self.draft.items:
            self._assessment = self._problem.assess(past[-1].draft.items)
        self._past, self._undone, self._message, self._is_fault = past, undone, message, False
        self._revision += 1
        self._keep()

    def _keep(self) -> None:
        draft, path = self._opened if self.is_saved else self.draft, edits_file(self.folder)
        try:
            if draft == Draft(self._problem.original):
                path.unlink(missing_ok=True)
            else:
                _write_draft(path, self._digest, draft)
            self._keeping_fault = ""
        except OSError as error:
            self._keeping_fault = (
                f"{path} cannot be written ({error.strerror}), so unsaved edits are lost when "
                "the editor ends."
            )

    def _restored(self) -> Draft | None:
        """A file that does not belong to this plan is renamed, so that it is not lost."""
        if not os.path.lexists(path := edits_file(self.folder)):
            return None
        try:
            stored = _Stored.model_validate(read_record(path))
            items = stored.draft.items
            servers, panels = (of_kind(items, kind) for kind in KINDS)
            checked_rows(servers=[s.position_m for s in servers], panels=panels)
            if stored.plan == self._digest:
                return stored.draft._replace(items=self._problem.completed(servers + panels))
            cause = "holds the edits of an earlier plan in this folder"
        except (ValidationError, InputError):
            cause = "is not as the editor wrote it"
        aside = path.rename(path.with_suffix(f".{secrets.token_hex(2)}.json"))
        self._observer.warn(f"{path} {cause}, so it is not used; it is now {aside.name}")
        return None


def _may_write(path: Path) -> bool:
    """Only a file of edits is replaced."""
    return not os.path.lexists(path) or read_record(path).keys() == _Stored.model_fields.keys()


def _write_draft(path: Path, digest: str, draft: Draft) -> None:
    fields = {
        "items": [item._asdict() for item in draft.items],
        "locked": sorted(draft.locked),
        "forbidden": sorted(draft.forbidden),
    }
    write_json(path, {"plan": digest, "draft": fields})
