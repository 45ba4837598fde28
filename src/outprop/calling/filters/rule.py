"""What every filter has."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

from outprop.arrays import Flags

EvidenceT = TypeVar("EvidenceT")


class Filter(ABC, Generic[EvidenceT]):
    name: ClassVar[str]  # as FILTER has it
    description: ClassVar[str]  # for the VCF header and the report
    evidence_type: ClassVar[type]  # what ``fails`` is given
    is_last_resort: ClassVar[bool] = False  # it is named only where no earlier filter is

    @abstractmethod
    def fails(self, evidence: EvidenceT, /) -> Flags:
        """Returns whether each allele fails. An allele that the filter cannot test does not."""
