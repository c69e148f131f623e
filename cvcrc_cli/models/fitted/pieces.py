"""Texts as hashed pieces of three to five characters. Nothing here is learned from any row."""

import json
import re
import unicodedata
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Ints

BUCKETS = 2**18
MOST_CHARACTERS = 4_000
"""Only the start of a longer text counts, which bounds the size of an artifact."""
_WHOLE_SYLLABLE = re.compile("[\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af]")
"""In Chinese, Japanese and Korean a word is often shorter than any piece."""


def pieces_of(texts: Sequence[str]) -> Any:
    """A sparse matrix of texts by buckets, whose rows have length 1, and then a column of ones."""
    from scipy import sparse
    from sklearn.feature_extraction.text import HashingVectorizer

    # No piece spans two words, so each distinct word is hashed only once.
    places, words, starts = {"": 0}, [], [0]
    for text in texts:
        plain = unicodedata.normalize("NFKC", text[:MOST_CHARACTERS]).casefold()
        own = [*plain.split(), *_WHOLE_SYLLABLE.findall(plain)]
        words += [places.setdefault(word, len(places)) for word in own]
        starts.append(len(words))
    uses = sparse.csr_array((np.ones(len(words)), words, starts), (len(texts), len(places)))
    hasher = HashingVectorizer(
        analyzer="char_wb", ngram_range=(3, 5), n_features=BUCKETS, alternate_sign=False, norm=None
    )
    counts = uses @ sparse.csr_array(hasher.transform(places))
    counts.data = 1 + np.log(counts.data)
    counts.data /= np.repeat(np.sqrt(counts.power(2).sum(axis=1)), np.diff(counts.indptr))
    return sparse.hstack([counts, sparse.csr_array(np.ones((len(texts), 1)))], format="csr")


def packed(texts: Sequence[str]) -> Ints:
    """The texts as compressed bytes, which are far fewer than their pieces."""
    starts = json.dumps([text[:MOST_CHARACTERS] for text in texts], ensure_ascii=False)
    return np.frombuffer(zlib.compress(starts.encode()), dtype=np.uint8)


@lru_cache(8)
def pieces_of_packed(texts: bytes) -> Any:
    """Buckets by texts. It is cached, since the models of all folds have the same texts."""
    return pieces_of(json.loads(zlib.decompress(texts))).T.tocsr()
