# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Counts alleles read by read, in one pass over sorted alignments, without the GIL."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport NAN, sqrt
from libc.stdint cimport (
    INT64_MAX, SIZE_MAX, UINT32_MAX, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
)
from libc.stdlib cimport calloc, free, malloc, qsort, realloc
from libc.string cimport memchr, memcmp, memcpy, memmove, memset, strcmp, strlen

import numpy as np

from outprop.counting.alleles.candidates import LONGEST_ALLELE, Candidates
from outprop.counting.alleles.insertions import misreadings
from outprop.errors import OutpropError

include "support/externs.pxi"
include "support/memory.pxi"
include "decoding/inflate.pxi"
include "decoding/source.pxi"
include "sums/window.pxi"
include "reads/layout.pxi"
include "reads/primers.pxi"
include "reads/indels.pxi"
include "phasing/haplotypes.pxi"
include "evidence/witness.pxi"
include "alleles/votes.pxi"
include "phasing/recording.pxi"
include "alleles/scouting.pxi"
include "alleles/realigning.pxi"
include "alleles/own_sequence.pxi"
include "alleles/insertions.pxi"
include "molecules/mates.pxi"
include "molecules/stacks.pxi"
include "molecules/umis.pxi"
include "molecules/consensus.pxi"
include "molecules/families.pxi"
include "molecules/clustering.pxi"
include "reads/spiking.pxi"
include "sums/rows.pxi"
include "phasing/choosing.pxi"
include "phasing/combinations.pxi"
include "sums/finishing.pxi"

cdef enum:
    FINISH_STEP = 4096
    FINISH_STEP_OF_FAMILIES = 1024  # their reads wait in memory
    # In deep reads a shorter step keeps the window and its spans in the cache.
    DEEP_STEP = 512
    DEEP_RECORDS = 8192
    LONGEST_ALIGNMENT = 10000000
    SITES_PER_RUN = 1 << 16
    RECORDS_PER_RUN = 1 << 18

cdef enum:
    USED, OTHER_SAMPLE, UNMAPPED, SECONDARY, QC_FAILED, DUPLICATE, LOW_MAPQ, NO_SEQUENCE
    WITHOUT_QUALITIES, SUPPLEMENTARY, READ_FATES

cdef enum:
    UNSORTED, NO_SUCH_PLACE, PAST_THE_END, BAD_CIGAR, TOO_LONG, NO_REFERENCE, NO_UMI, BAD_UMI

cdef enum:  # of a contig
    LINEAR, CIRCULAR, NOT_IN_REFERENCE

READ_FATE_NAMES = (
    "used", "other_sample", "unmapped", "secondary", "qc_failed", "duplicate",
    "low_mapping_quality", "no_sequence", "used_without_qualities",
)
BASE_FATE_NAMES = (
    "used", "primer", "low_base_quality", "ambiguous_base", "mate_overlap", "unknown_reference",
    "unknown_reference_sites", "past_the_origin",
)
PLAIN_BASES = bytes(x & ~32 if x in b"ACGTacgt" else ord("N") for x in range(256))


@cython.final
cdef class Counter:
    """Positions are keys: the contig's index times 2**32, plus the 0-based position."""

    cdef list sources, contigs
    cdef object arrays  # keeps alive what the pointers below point into
    cdef Vector source_pointers, name_pointers, query
    cdef const int64_t[::1] lengths, shapes
    cdef PrimerEnds primers[2]
    cdef int min_mapq, tid
    cdef int64_t accounted_from, next_finish, last_finish, records_at_finish
    cdef int64_t merged_cells
    cdef int64_t phased_to  # the rows before this key are whole
    cdef uint64_t rank_at_start  # of the last read, among those that start there
    cdef size_t target, reached
    cdef bint started, stops_early, account_unplaced, realigns
    cdef uint64_t fates[READ_FATES]
    cdef Pool pool
    cdef Tally tally
    cdef Waiting waiting
    cdef Families families
    cdef bytes umi
    cdef const char *umi_tag
    cdef bint by_molecule
    cdef Rows rows
    cdef Stacks stacks
    cdef Scout scout
    cdef Realigner realigner
    cdef Relayer relayer
    cdef Phaser phaser
    cdef Spiker spiker
    cdef list letters, changed
    cdef object candidates, questions
    cdef int64_t margin
    cdef int64_t upstream  # a deletion that starts so far before a target can reach into it
    cdef readonly list answers
    cdef readonly int64_t key, records

    def __cinit__(
        self, sources, bytes fasta, contigs, lengths, shapes, const int64_t[:, ::1] targets,
        const int64_t[:, ::1] reach, int64_t accounted_from, bint account_unplaced, primers,
        int min_baseq, int min_mapq, bint vectors, bint realigns, bytes umi, int min_family,
        int span
    ):
        cdef const int64_t[:, ::1] ends
        cdef Source source
        cdef bytes name
        self.sources, self.contigs, self.lengths = list(sources), list(contigs), lengths
        self.arrays, self.shapes = (targets, reach, primers), shapes
        self.upstream = LONGEST_ALLELE
        self.realigns, self.waiting.files = realigns, len(self.sources)
        self.stops_early, self.account_unplaced = True, account_unplaced
        for source in self.sources:
            (<void **> append(&self.source_pointers, sizeof(void *)))[0] = <void *> source
            self.stops_early = self.stops_early and source.regions != NULL
        for name in self.contigs:
            (<char **> append(&self.name_pointers, sizeof(char *)))[0] = name
        self.rows.targets = Intervals(&targets[0, 0], &targets[1, 0], targets.shape[1])
        self.rows.reach = Intervals(&reach[0, 0], &reach[1, 0], reach.shape[1])
        for side, ends in enumerate(primers):
            self.primers[side] = PrimerEnds(&ends[0, 0], &ends[1, 0], &ends[2, 0], ends.shape[1])
        self.accounted_from, self.min_mapq, self.tid = accounted_from, min_mapq, -1
        self.tally.min_quality, self.tally.lanes = min_baseq, choose_lanes(vectors)
        self.tally.allele_slots, self.waiting.slots = kh_init_slots(), kh_init_slots()
        self.scout.slots, self.scout.min_quality = kh_init_slots(), min_baseq
        self.umi, self.by_molecule, self.families.least_fragments = umi, len(umi) > 0, min_family
        if len(umi) == 2:
            self.umi_tag = self.umi
        self.tally.window.rows = ROWS_WITH_MOLECULES if umi else SUM_ROWS
        self.families.piles, self.families.groups = kh_init_slots(), kh_init_slots()
        self.phaser.slots, self.phaser.choice.pairs, self.tally.haplotypes.span = kh_init_slots(), kh_init_slots(), span
        if self.phaser.slots == NULL or self.phaser.choice.pairs == NULL:
            raise MemoryError
        if self.families.piles == NULL or self.families.groups == NULL:
            raise MemoryError
        if self.tally.allele_slots == NULL or self.waiting.slots == NULL or self.scout.slots == NULL:
            raise MemoryError
        self.tally.window.fasta = fai_load3(fasta, NULL, NULL, 0)
        if self.tally.window.fasta == NULL:
            raise OutpropError(f"{fasta.decode()}: expected an indexed FASTA file")

    def __dealloc__(self):
        cdef size_t i
        if self.waiting.slots != NULL:
            for i in range(self.waiting.slots.n_buckets):
                if slots_used(self.waiting.slots, i):
                    free_fragment(<Alignment *> self.waiting.slots.vals[i])
        for i in range(self.tally.alleles.count):
            free((<Allele *> self.tally.alleles.data)[i].what.inserted)
        for i in range(self.scout.events.count):
            free_letters(<Event *> self.scout.events.data + i)
        while self.realigner.first != NULL:
            self.realigner.last, self.realigner.first = self.realigner.first, self.realigner.first.next
            give_back(self.realigner.last)
        free_pool(&self.pool)
        free_families(&self.families)
        free_phaser(&self.phaser, &self.tally.haplotypes)
        free_relayer(&self.relayer)
        free_spiker(&self.spiker)
        forget_candidates(&self.realigner, INT64_MAX)
        free(self.realigner.candidates.data)
        free(self.scout.events.data)
        kh_destroy_slots(self.scout.slots)
        kh_destroy_slots(self.waiting.slots)
        kh_destroy_slots(self.tally.allele_slots)
        fai_destroy(self.tally.window.fasta)
        free(self.tally.window.sums)
        free(self.tally.window.reference.data)
        free(self.tally.alleles.data)
        free(self.tally.spans.data)
        free(self.tally.scratch.data)
        free(self.rows.sites.data)
        free(self.rows.alleles.data)
        free(self.rows.letters.data)
        free(self.rows.unknown_sites.data)
        free(self.source_pointers.data)
        free(self.name_pointers.data)
        free(self.query.data)
        free(self.tally.witness.questions.data)
        free(self.tally.witness.firsts.data)
        free(self.tally.witness.parts.data)

    def ask(self, questions, int64_t margin):
        """Makes it gather ``answers`` and no counts.

        Reads within the margin inform the realigning.
        """
        self.questions, self.margin, self.answers = questions, margin, []
        self.tally.witness.answers = <void *> self.answers
        for question in questions:
            ask(&self.tally.witness, question)

    def spike(self, spiking):
        """Sets the alleles to spike in, which must be sorted."""
        cdef SpikeIn *added
        cdef bytes codes
        cdef const uint64_t[::1] leaders = spiking.leaders
        cdef uint32_t where = 0
        cdef Py_ssize_t i
        self.spiker.salt, self.spiker.leaders = mix(spiking.seed + 1), kh_init_slots()
        if self.spiker.leaders == NULL:
            raise MemoryError
        for i in range(0, leaders.shape[0], 2):
            claim_slot(self.spiker.leaders, leaders[i], &where)[0] = leaders[i + 1]
        self.letters, self.changed = [], spiking.changed
        for key, kind, letters, fraction in spiking.spikes:
            codes = bytes([seq_nt16_table[<uint8_t> ord(x)] for x in letters])
            self.letters.append(codes)
            added = <SpikeIn *> append(&self.spiker.spikes, sizeof(SpikeIn))
            added[0] = SpikeIn(key, round(fraction * 2**32), kind, len(codes), codes[0], <uint8_t *> <char *> codes)
            (<int64_t *> append(&self.spiker.keys, sizeof(int64_t)))[0] = key

    def leaders(self):
        """Returns no counts, but pairs of a misread UMI's group and its molecule's."""
        self.families.notes_leaders, self.realigns = True, False
        while self.run():
            self.take()
        reserve(&self.families.leaders, 1)
        return np.frombuffer(self.families.leaders.data[:8 * self.families.leaders.count], np.uint64)

    def run(self):
        """Counts for a moment. Returns False once all is counted."""
        cdef int more
        with nogil:
            more = self.count_some()
        return more != 0

    def take(self):
        """Returns the finished sites and alleles, the letters of their indels, and their
        combinations.
        """
        cdef Rows *rows = &self.rows
        reserve(&rows.sites, sizeof(SiteRow))
        reserve(&rows.alleles, sizeof(AlleleRow))
        reserve(&rows.letters, 1)
        reserve(&self.phaser.text, 1)
        sites = np.asarray(<SiteRow[:max(rows.sites.count, 1)]> <SiteRow *> rows.sites.data)
        alleles = np.asarray(<AlleleRow[:max(rows.alleles.count, 1)]> <AlleleRow *> rows.alleles.data)
        sites, alleles = self.columns(sites[:rows.sites.count]), self.columns(alleles[:rows.alleles.count])
        letters = rows.letters.data[:alleles["length"].sum()].decode("ascii")
        text = self.phaser.text.data[:self.phaser.text.count].decode("ascii")
        drop_front(&rows.sites, len(sites["key"]), sizeof(SiteRow))
        drop_front(&rows.alleles, len(alleles["key"]), sizeof(AlleleRow))
        drop_front(&rows.letters, len(letters), 1)
        rows.taken += len(alleles["key"])
        self.phaser.text.count = 0
        return sites, alleles, letters, text

    def unknown_sites(self):
        """Returns each key where the reference is not A, C, G or T, with the votes for those and
        for a deletion.
        """
        cdef UnknownSite *sites = <UnknownSite *> self.rows.unknown_sites.data
        return [(sites[i].key, *[sites[i].votes[x] for x in range(5)]) for i in range(self.rows.unknown_sites.count)]

    cdef dict columns(self, rows):
        rows = rows[:np.searchsorted(rows["key"], self.phased_to)]
        return {
            name: rows[name].copy() for name in rows.dtype.names
            if self.by_molecule or not name.startswith(("family_", "duplex_"))
        }

    def accounting(self):
        library = {
            "forward_reads": self.stacks.forward,
            "stacked_reads": self.stacks.stacked,
            "stacked_at_primers": self.stacks.at_primers,
            "scattered_fragments": self.stacks.scattered,
            "repeated_fragments": self.stacks.repeated,
            "repeated_by_chance": self.stacks.repeated_by_chance,
            "clipped_forward_reads": self.stacks.clipped,
        }
        reads, bases = dict(zip(READ_FATE_NAMES, self.fates)), dict(zip(BASE_FATE_NAMES, self.rows.fates))
        if self.by_molecule:
            reads["used"] -= self.families.dropped_reads
            reads |= {"supplementary": self.fates[<int> SUPPLEMENTARY], "small_family": self.families.dropped_reads}
            bases["same_molecule"] = bases.pop("mate_overlap")
            library |= {f"families_of_{size + 1}": self.families.sizes[size] for size in range(LARGEST_SIZE)}
            library |= {"fragments_in_families": self.families.fragments, "duplexes": self.families.duplexes}
        return reads, bases, library

    def agreement(self):
        """Returns the positions covered so far, the bases compared with the reference, and the
        mismatches.
        """
        return self.rows.covered, self.tally.compared, self.tally.mismatches

    cdef str place(self, int64_t key):
        if key == INT64_MAX:
            return "the unplaced reads"
        return f"{self.contigs[key >> 32].decode()}:{<uint32_t> key + 1LL}"

    cdef int refuse(self, Source source, int problem, int64_t found) except -1 with gil:
        cdef bam1_core_t *core = &source.record.core
        read = f"read {(<bytes> bam_get_qname(source.record)).decode(errors='replace')}"
        if problem == NO_SUCH_PLACE:
            source.refuse(f"{read}: expected a place on a contig of the header, found contig "
                          f"number {core.tid + 1} and position {core.pos + 1}")
        if problem == UNSORTED:
            source.refuse(f"expected reads sorted by coordinate, found {read} at "
                          f"{self.place(found)} after {self.place(source.key)}; "
                          "sort the file with 'samtools sort'")
        read += f" at {self.place(source.key)}"
        if problem == PAST_THE_END:
            source.refuse(f"{read}: expected it to end by the contig's end at "
                          f"{self.lengths[core.tid]}, found its end at {found}")
        if problem == NO_REFERENCE:
            source.refuse(f"{read}: expected a contig that the reference has, found "
                          f"{self.contigs[core.tid].decode()}")
        if problem == NO_UMI:
            source.refuse(f"{read}: expected a UMI in the tag {self.umi.decode()}, found no such tag; "
                          "if the UMI ends the read's name, give --umi name")
        if problem == BAD_UMI:
            source.refuse(f"{read}: {self.umi_complaint(source.record)}")
        if problem == TOO_LONG:
            source.refuse(f"{read}: expected it to span at most {LONGEST_ALIGNMENT:,} bases, "
                          f"found {found:,}")
        source.refuse(f"{read}: expected a CIGAR of known operations over its {core.l_qseq} "
                      f"bases, found one over {found}")

    cdef str umi_complaint(self, bam1_t *record):
        wanted = f"a UMI of {FEWEST_UMI_LETTERS} to {2 * LETTERS_OF_A_WORD} letters A, C, G, T or N"
        if bam_aux_get(record, b"MI") != NULL:
            return "expected text or a number in the tag MI, found neither"
        if self.umi_tag == NULL:
            return f"expected {wanted} at the end of its name, after a : or _, found none"
        cdef char *text = bam_aux2Z(bam_aux_get(record, self.umi_tag))
        found = "no text" if text == NULL else repr((<bytes> text)[:60].decode(errors="replace"))
        return f"expected {wanted} in the tag {self.umi.decode()}, found {found}"

    cdef int advance(self, Source source) except -1 nogil:
        cdef bam1_core_t *core = &source.record.core
        cdef int64_t key = INT64_MAX
        source.read()
        if source.ended:
            return 0
        if core.tid >= 0:
            if core.tid >= self.lengths.shape[0] or not -1 <= core.pos < 0xFFFFFFFFLL:
                self.refuse(source, NO_SUCH_PLACE, 0)
            key = (<int64_t> core.tid << 32) + max(core.pos, 0)
        if key < source.key:
            self.refuse(source, UNSORTED, key)
        source.key = key
        return 0

    cdef int count_some(self) except -1 nogil:
        cdef void **sources = <void **> self.source_pointers.data
        cdef void *first
        cdef size_t i, file = 0
        cdef int done
        if not self.started:
            for i in range(self.source_pointers.count):
                self.advance(<Source> sources[i])
            self.started = True
        for done in range(RECORDS_PER_RUN):
            first = NULL
            for i in range(self.source_pointers.count):
                if not (<Source> sources[i]).ended:
                    if first == NULL or (<Source> sources[i]).key < (<Source> first).key:
                        first, file = sources[i], i
            # Without an index only the rest of the file can prove that it is sorted.
            if first == NULL or (self.stops_early and self.reached == self.rows.reach.count):
                self.move_to(-1, 0)
                return 0
            self.count_record(<Source> first, file)
            self.advance(<Source> first)
            if self.rows.sites.count >= SITES_PER_RUN + <size_t> self.tally.haplotypes.span:
                break
        return 1

    cdef int fate_of(self, Source source, Extent *extent) noexcept nogil:
        cdef bam1_core_t *core = &source.record.core
        if source.is_other_sample():
            return OTHER_SAMPLE
        if core.flag & BAM_FUNMAP or core.tid < 0 or core.pos < 0:
            return UNMAPPED
        if core.flag & BAM_FSECONDARY:
            return SECONDARY
        if core.flag & BAM_FQCFAIL:
            return QC_FAILED
        if core.flag & BAM_FDUP and not self.by_molecule:
            return DUPLICATE
        # Its ends are not its fragment's, so it would count as a second molecule.
        if self.by_molecule and core.flag & BAM_FPAIRED and core.flag & BAM_FSUPPLEMENTARY:
            return SUPPLEMENTARY
        if core.qual < self.min_mapq:
            return LOW_MAPQ
        return USED if core.l_qseq and extent.aligned else NO_SEQUENCE

    cdef int count_record(self, Source source, size_t file) except -1 nogil:
        cdef bam1_t *record = source.record
        cdef Extent extent = measure(record)
        cdef int fate = self.fate_of(source, &extent)
        cdef int64_t end = record.core.pos + extent.reference
        self.rank_at_start *= self.key == source.key
        self.key = source.key
        self.records += 1
        if fate == USED and self.shapes[record.core.tid] == NOT_IN_REFERENCE:
            self.refuse(source, NO_REFERENCE, 0)
        if fate == USED and end > self.lengths[record.core.tid] and self.shapes[record.core.tid] == LINEAR:
            self.refuse(source, PAST_THE_END, end)
        cdef int64_t length = 1 if record.core.flag & BAM_FUNMAP else max(extent.reference, 1)
        if not overlaps(&self.rows.reach, &self.reached, source.key, length + self.upstream):
            return 0
        # A read that reaches into two shards is on the first one's account.
        cdef bint is_accounted = overlaps(&self.rows.targets, &self.target, source.key, length) and (
            self.account_unplaced if source.key == INT64_MAX else source.key >= self.accounted_from
        )
        if is_accounted:
            self.fates[fate] += 1
            self.fates[WITHOUT_QUALITIES] += fate == USED and bam_get_qual(record)[0] == 255
            if fate == USED:
                self.rows.fates[PAST_THE_ORIGIN] += max(end - self.lengths[record.core.tid], 0)
                note_start(&self.stacks, record, source.key, self.primers)
        if fate != USED:
            return 0
        if not extent.valid or extent.query != record.core.l_qseq:
            self.refuse(source, BAD_CIGAR, extent.query)
        if extent.reference > LONGEST_ALIGNMENT:
            self.refuse(source, TOO_LONG, extent.reference)
        if record.core.tid != self.tid or record.core.pos >= self.next_finish or (
            self.records - self.records_at_finish > DEEP_RECORDS and record.core.pos >= self.last_finish + DEEP_STEP
        ):
            self.move_to(record.core.tid, record.core.pos)
        elif self.waiting.slots.size >= self.waiting.sweep_at:
            sweep(&self.waiting, &self.tally, self.earliest_start(record.core.pos))
        cdef Origin origin
        cdef int umi = UMI_FOUND
        origin.group, origin.file, origin.chimeric = 0, file, record.core.flag & BAM_FSUPPLEMENTARY != 0
        self.rank_at_start += 1
        origin.draw = mix(mix(source.key) + self.rank_at_start)
        if self.tally.witness.questions.count and not self.is_drawn(record, origin.draw, length):
            return 0
        if self.by_molecule:
            umi = identify(record, end, self.umi_tag, file, &origin.molecule)
            origin.molecule.place += source.library_hash()
            origin.molecule.is_accounted = is_accounted
        elif record.core.flag & BAM_FPAIRED:
            origin.group = source.group_hash()
            origin.chimeric = origin.chimeric or bam_aux_get(record, b"SA") != NULL
        if umi != UMI_FOUND:
            self.refuse(source, NO_UMI if umi == UMI_MISSING else BAD_UMI, 0)
        if self.spiker.spikes.count:
            record = self.planted(record, &origin, length)
            extent = measure(record)
        return self.count_or_hold(record, &origin, &extent)

    cdef bam1_t *planted(self, bam1_t *record, Origin *origin, int64_t length) except NULL nogil:
        cdef Spiker *spiker = &self.spiker
        cdef SpikeIn *spikes = <SpikeIn *> spiker.spikes.data
        cdef size_t at = first_at_least(<int64_t *> spiker.keys.data, spiker.keys.count, self.key)
        cdef bam1_t *given = record
        cdef uint64_t molecule = 0
        while at < spiker.spikes.count and spikes[at].key < self.key + length:
            molecule = molecule or mix(molecule_of(spiker, record, origin, self.by_molecule) + spiker.salt)
            if <uint32_t> mix(molecule + spikes[at].key) < spikes[at].draw:
                if spell_with(spiker, &spikes[at], record, self.unpacked(record)):
                    record = as_spelled(spiker, record)
            at += 1
        if record != given and self.changed is not None:
            self.keep_changed(record, length)
        return record

    cdef int keep_changed(self, bam1_t *record, int64_t length) except -1 with gil:
        cdef bytes copy = PyBytes_FromStringAndSize(NULL, size_of_copy(record))
        copy_record(record, record.core.pos + length, Copy(len(copy), 0, 0), <uint8_t *> <char *> copy)
        self.changed.append(copy[sizeof(Copy):])
        return 0

    cdef bint is_drawn(self, bam1_t *record, uint32_t draw, int64_t length) noexcept nogil:
        """Returns whether the read may be drawn as evidence.

        A family's draw is known only once it is whole.
        """
        if record.core.flag & BAM_FPAIRED and has_a_name(record):
            draw = hash_of_name(record)
        return self.by_molecule or draw < most_drawn(
            &self.tally.witness, self.key - self.margin, self.key + length + self.margin
        )

    cdef inline bint may_be_shown(self, bam1_t *record, int64_t end) noexcept nogil:
        """Returns whether it lies on an allele, or its mate may."""
        cdef Witness *witness = &self.tally.witness
        cdef int64_t mate = witness.contig + record.core.mpos
        return (
            self.by_molecule or most_drawn(witness, witness.contig + record.core.pos, witness.contig + end)
            or (record.core.flag & BAM_FPAIRED and most_drawn(witness, mate, mate + record.core.l_qseq))
        )

    cdef inline int64_t earliest_start(self, int64_t position) noexcept nogil:
        """Returns the earliest start of the reads that are yet to be counted, once they are
        realigned.
        """
        if self.realigner.first != NULL:
            position = self.realigner.first.record.core.pos
        return max(position - MOST_SHIFT, 0)

    cdef uint8_t *unpacked(self, bam1_t *record) except NULL nogil:
        reserve(&self.query, record.core.l_qseq + SLACK)
        self.tally.lanes.unpack(bam_get_seq(record), record.core.l_qseq, <uint8_t *> self.query.data)
        return <uint8_t *> self.query.data

    cdef int count_or_hold(self, bam1_t *record, Origin *origin, Extent *extent) except -1 nogil:
        cdef Window *window = &self.tally.window
        cdef int64_t start = record.core.pos, end = start + extent.reference
        extend_window(window, end + 1)
        cdef uint8_t *query = self.unpacked(record)
        fill_in_equals(record, query, window)
        if not self.realigns:
            return self.count_alignment(record, origin, extent, query, NULL)
        vote_for_own_bases(&self.tally, record, query, end)
        if extent.query > LONGEST_SCOUTED or extent.indels > MOST_GAPS or record.core.flag & BAM_FSUPPLEMENTARY:
            return self.count_relaid(record, origin, extent, query, start, False)
        sums_at(window, SCOUTED_CHANGE, start)[0] += 1
        sums_at(window, SCOUTED_CHANGE, end)[0] -= 1
        cdef bint is_plain = not extent.indels and extent.query == extent.reference == extent.aligned
        if not is_plain:
            scout_read(&self.scout, record, query, window)
        if extent.introns or (is_plain and not differs_at_an_end(query, reference_at(window, start), extent.query)):
            return self.count_relaid(record, origin, extent, query, start, False)
        return hold(&self.pool, &self.realigner, record, origin)

    cdef int count_held(self, Held *held) except -1 nogil:
        cdef bam1_t *record = &held.record
        cdef Window *window = &self.tally.window
        cdef uint8_t *query = self.unpacked(record)
        if fill_in_equals(record, query, window):
            store_bases(record, query)  # = would mean other bases once the read is moved
        cdef int64_t start = record.core.pos
        cdef int gain = 0
        cdef Indel allele
        cdef Indel *carried = NULL
        cdef Placement placed = best_placement(&self.realigner, record, query, window, &gain)
        if placed.candidate != NULL and fits_without_a_gap(&placed, query, window, max(start - MOST_SHIFT, 0)):
            placed.candidate, gain = NULL, 0
        cdef bint is_clear = gain >= CLEAR_GAIN and not placed.candidate.is_splice
        if placed.candidate != NULL and not is_as_aligned(record, placed.candidate, gain) and rewrite(record, &placed, is_clear, window.contig_length):
            if is_clear and not is_spelled_by_its_cigar(placed.candidate):
                carried = &allele
                if not carried_allele(&placed, carried) or (
                    not is_long(carried) and has_other_letters(record, query, &placed, self.tally.min_quality)
                ):
                    allele.length = 0
                allele.quality = junction_quality(record, &placed)
        cdef Extent extent = measure(record)
        extend_window(window, record.core.pos + extent.reference + 1)
        if carried == NULL:
            return self.count_relaid(record, &held.origin, &extent, query, start, placed.candidate != NULL)
        extend_window(window, allele.last + 1)
        extent.indels, extent.inserted = extent.indels + 1, extent.inserted + allele.length
        return self.count_alignment(record, &held.origin, &extent, query, carried)

    cdef inline int count_relaid(
        self, bam1_t *record, Origin *origin, Extent *extent, uint8_t *query, int64_t first_start,
        bint keeps_its_ends,
    ) except -1 nogil:
        if extent.indels:
            extend_window(&self.tally.window, record.core.pos + extent.reference + NEAR_AN_END + 1)
            record = relaid(
                &self.relayer, record, query, &self.tally.window, max(first_start - MOST_SHIFT, 0), keeps_its_ends
            )
            extent[0] = measure(record)
        return self.count_alignment(record, origin, extent, query, NULL)

    cdef int count_alignment(
        self, bam1_t *record, Origin *origin, Extent *extent, uint8_t *query, Indel *carried
    ) except -1 nogil:
        """Counts one alignment, or holds it until its mate comes.

        ``carried`` is a replacement, whose parts the CIGAR spells; or a long insertion, which takes
        the place of the CIGAR's gap. It has no length if the read does not show enough of it.
        """
        cdef Window *window = &self.tally.window
        cdef int64_t start = record.core.pos, end = start + extent.reference
        cdef size_t copy_size = size_of_copy(record) if self.tally.witness.questions.count else 0
        if copy_size and not self.may_be_shown(record, end):
            return 0
        cdef Alignment *read = allocate(&self.pool, record, extent, copy_size)
        cdef bint waits = read.flag & BAM_FPAIRED and not self.by_molecule and has_a_name(record)
        read.draw = origin.draw
        cdef uint32_t slot = slot_for(&self.waiting, read, record, origin) if waits else 0
        lay_out(read, record, query, window)
        if self.primers[0].count or self.primers[1].count:
            between_primers(self.primers, record, &start, &end)
            if extent.indels and is_primer_dimer(read, start, end):
                end = start
        if copy_size:
            copy_record(record, read.end, Copy(copy_size, start, end), read.copy)
        read.indel_count *= carried == NULL or carried.kind == COMPLEX
        normalise(read, start, end, window, query)
        if carried != NULL and carried.length:
            attach(read, carried)
        if self.by_molecule:
            join_family(&self.families, read, &origin.molecule, self.tally.min_quality)
            give_back(read)
            return 0
        return admit(&self.waiting, &self.tally, read, slot) if waits else release(&self.tally, read)

    cdef int64_t find_candidates(self, int64_t until) except -1 with gil:
        """Finds the candidate alleles before a position.

        Returns up to where all candidates are known.
        """
        sightings = take_sightings(&self.scout, &self.tally.window, until)
        if self.candidates is None:
            self.candidates = Candidates()
        found, known = self.candidates.settle(sightings, until, self)
        for candidate in found:
            add_candidate(&self.realigner, candidate)
        return known

    def lone_substitutions(self, int64_t start, int64_t end):
        return lone_substitutions(&self.tally.window, start, end)

    def fetch(self, int64_t start, int64_t end):
        """Returns bases of the current contig, with N beyond its ends."""
        cdef Window *window = &self.tally.window
        cdef int64_t first = max(start, 0), last = min(end, window.contig_length), fetched = 0
        if first >= last:
            return "N" * (end - start)
        cdef char *letters = faidx_fetch_seq64(window.fasta, window.contig, first, last - 1, &fetched)
        if letters == NULL:
            unreadable_reference(window)
        text = letters[:fetched].translate(PLAIN_BASES).decode()
        free(letters)
        return ("N" * (first - start) + text).ljust(end - start, "N")

    cdef int count_all_held(self, int64_t position) except -1 nogil:
        """Counts the held reads whose candidates no read from this position on can change."""
        cdef int64_t known = self.find_candidates(position - CLIP_FLANK)
        cdef Held *held = self.realigner.first
        while held != NULL and held.record.core.pos + measure(&held.record).reference + READ_END < known:
            warm_up(held.next)
            forget_candidates(&self.realigner, held.record.core.pos - 2 * HAPLOTYPE_FLANK)
            self.count_held(held)
            self.realigner.first = held.next
            give_back(held)
            held = self.realigner.first
        return 0

    cdef int finish(self, int64_t until) except -1 nogil:
        cdef Tally *tally = &self.tally
        cdef int64_t contig = <int64_t> self.tid << 32
        if tally.alleles.count:
            qsort(tally.alleles.data, tally.alleles.count, sizeof(Allele), by_allele)
        if self.realigns:
            until = max(merge_insertions(tally, &self.merged_cells, until, self.phaser.slots), tally.window.first)
        finish_before(&self.rows, tally, &self.phaser.choice, contig, until)
        phase_before(&self.phaser, &tally.haplotypes, &self.rows, until)
        self.phased_to = contig + self.phaser.next_cell * CELL
        return 0

    cdef int move_to(self, int tid, int64_t position) except -1 nogil:
        """Finishes what no read from this position on can change."""
        cdef Window *window = &self.tally.window
        cdef int64_t until
        if self.tid >= 0:
            self.count_all_held(position if tid == self.tid else window.end + 10 * HAPLOTYPE_FLANK)
            until = self.earliest_start(position) if tid == self.tid else window.end + self.tally.haplotypes.span + 4 * CELL
            if self.by_molecule:
                until = min(until, close_piles(&self.families, &self.tally, until if tid == self.tid else INT64_MAX))
            until = sweep(&self.waiting, &self.tally, until)
            # Sliding costs the part that stays, so wait until as much can go.
            if until - window.first >= window.end - until:
                self.finish(until)
        if tid != self.tid and tid >= 0:
            window.contig = (<char **> self.name_pointers.data)[tid]
            window.contig_length, self.tally.witness.contig = self.lengths[tid], <int64_t> tid << 32
            window.first = window.end = self.earliest_start(position)
            window.loaded = window.first - FLANK
            self.scout.summed_to = self.scout.depth = self.merged_cells = 0
            start_phasing(&self.phaser, &self.tally.haplotypes, window.first)
            forget_candidates(&self.realigner, INT64_MAX)
            with gil:
                self.candidates = None
        self.last_finish, self.records_at_finish = position, self.records
        self.tid, self.next_finish = tid, position + (FINISH_STEP_OF_FAMILIES if self.by_molecule else FINISH_STEP)
        return 0
