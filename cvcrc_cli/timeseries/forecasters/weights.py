"""The weights of a pretrained model. They stay outside the artifact, which only names them."""

import hashlib
import inspect
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cvcrc_cli.basics.captured_output import warnings_dropped
from cvcrc_cli.basics.errors import ArtifactError, CvcrcError, OptionError, quoted

_CONFIG, _TENSORS = _FILES = "config.json", "model.safetensors"
"""Only these two files are ever fetched or read. Neither can hold code."""
_AGAIN = "calibrate again with --resume and --param weights=FOLDER"


@dataclass(frozen=True)
class Weights:
    name: str
    """A name on Hugging Face, or the absolute path of a folder."""
    revision: str
    """The commit there, or the SHA-256 of the folder's two files."""

    @classmethod
    def named(cls, name: str) -> "Weights":
        """The weights that a user names. They are downloaded unless this machine has them."""
        _require_the_extra(OptionError)
        try:
            if (folder := Path(name).expanduser()).is_dir() or name.startswith(("/", ".", "~")):
                weights = cls(str(folder.resolve()), _digest(folder))
            else:
                weights = cls(name, _fetched(name, None).name)
            _loaded(weights)
        except Exception as error:  # The libraries that fetch and load raise many kinds.
            raise OptionError(
                f"Could not load the weights {quoted(name)}: {_first_line(error)}",
                "Check the name and the network, or use --param weights=FOLDER for a folder that "
                f"holds Chronos-2's {_CONFIG} and {_TENSORS}.",
            ) from error
        return weights

    @contextmanager
    def pipeline(self) -> Iterator[Any]:
        """The makers' `Chronos2Pipeline`, with exactly the weights that were calibrated with.

        Meanwhile PyTorch has no threads of its own, which would make results depend on --jobs.
        """
        pipeline = self._loaded_again()
        import torch

        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with warnings_dropped("We recommend keeping prediction length"):
                yield pipeline
        finally:
            torch.set_num_threads(threads)

    def _loaded_again(self) -> Any:
        _require_the_extra(ArtifactError)
        is_a_folder = Path(self.name).is_absolute()
        try:
            return _loaded(self)
        except Exception as error:
            raise ArtifactError(
                f"This artifact needs the weights {quoted(self.name)} at the revision "
                f"{self.revision[:12]}, and could not load them: {_first_line(error)}",
                f"Put them back, or {_AGAIN}."
                if is_a_folder
                else f"Run this once with a network, as the same user, or {_AGAIN}.",
            ) from error


def _require_the_extra(error: type[CvcrcError]) -> None:
    if not (find_spec("chronos") and find_spec("torch")):
        raise error(
            "--model chronos needs the packages of the extra `pretrained`.",
            "Run pip install '.[pretrained]' in cvcrc's source folder, or calibrate with another "
            "--model.",
        )


def _fetched(name: str, revision: str | None) -> Path:
    """A model's folder in Hugging Face's cache. The network is used only if it is not there."""
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    for file in _FILES:
        path = try_to_load_from_cache(name, file, revision=revision)
        if not isinstance(path, str):
            path = hf_hub_download(name, file, revision=revision)
        revision = Path(path).parent.name  # Both files must be of one commit.
    return Path(str(path)).parent


def _digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for name in _FILES:
        with (folder / name).open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


@lru_cache(maxsize=1)
def _loaded(weights: Weights) -> Any:
    """The pipeline, built from the two files alone.

    `from_pretrained` is not used, since it also follows adapters and settings that name code.
    """
    if not (folder := Path(weights.name)).is_absolute():
        folder = _fetched(weights.name, weights.revision)
    elif _digest(folder) != weights.revision:
        raise ValueError("the files in that folder have changed")
    from chronos.chronos2 import Chronos2CoreConfig, Chronos2Model, Chronos2Pipeline
    from safetensors.torch import load_file
    from transformers.initialization import no_init_weights

    given = json.loads((folder / _CONFIG).read_text(encoding="utf-8"))
    if given.get("architectures") != [Chronos2Model.__name__]:
        raise ValueError("they are not those of a Chronos-2 model")
    known = {*inspect.signature(Chronos2CoreConfig.__init__).parameters, "chronos_config"}
    with no_init_weights():
        model = Chronos2Model(Chronos2CoreConfig(**{k: v for k, v in given.items() if k in known}))
    model.load_state_dict(load_file(folder / _TENSORS), assign=True)
    return Chronos2Pipeline(model.float().eval())


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".") + "."
