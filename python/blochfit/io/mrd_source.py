"""Raw data in an ISMRMRD file."""

from pathlib import Path

import numpy as np

from blochfit import _checks
from blochfit._checks import Array, Shape
from blochfit.errors import InputError
from blochfit.io import mrd_frames
from blochfit.io._files import Remark, listed, locate, reading
from blochfit.io.array_source import read_readout_list
from blochfit.io.geometry import ras_affine, stack_affine
from blochfit.io.mrd import UNIT_PARAMETER, open_mrd
from blochfit.io.mrd_frames import counter
from blochfit.io.mrd_grid import Grid
from blochfit.io.options import ReadOptions, option
from blochfit.io.protocol import Protocol
from blochfit.io.source import Raw, Source
from blochfit.io.trajectory import LEAST_FILL, MOST_FILL, Scale, as_matrix, find_scale, padded
from blochfit.sampling import Cartesian
from blochfit.sequences import Sequence

_CALIBRATION_LINES = 8  # imaging data that has this many central lines calibrates its own coils


class MrdSource(Source):
    def __init__(self, path: Path, protocol: Protocol, options: ReadOptions) -> None:
        super().__init__(path, protocol, options)
        for name in ("mask", "axes", "variable"):
            if getattr(options, name) is not None:
                raise InputError(f"{option(name)} is for arrays; ISMRMRD readouts have counters")
        self.file = open_mrd(path, options.group)
        self._kinds = self.file.kinds()
        self._flag_pulseq_noise()
        self._rows = self._imaging_rows()
        heads = self.file.heads[self._rows]
        self.coils = int(heads["active_channels"][0])
        self._find_slices(heads)
        self._find_frames(heads)
        self.off_grid = self._is_off_grid(heads)
        if self.off_grid:
            fov_mm = self._lay_out_points(heads)
        else:
            self._grid = Grid(self.file, self._encoding, self._rows, options.matrix, self.notes)
            self.shape, fov_mm = _shape(self._grid.matrix), self._grid.fov_mm
            fov_mm[: len(options.fov_mm or ())] = options.fov_mm or ()
        self._find_geometry(heads, fov_mm)

    def _flag_pulseq_noise(self) -> None:
        """Readouts that a Pulseq file plays before any pulse are noise, even without the flag."""
        readouts, rows = self.protocol.readouts, np.flatnonzero(self._kinds["imaging"])
        if readouts and len(rows) == readouts.noise_scans + len(readouts):
            first = rows[: readouts.noise_scans]
            self._kinds["noise"][first], self._kinds["imaging"][first] = True, False

    def _imaging_rows(self) -> Array:
        heads, rows = self.file.heads, np.flatnonzero(self._kinds["imaging"])
        counts = [f"{mark.sum():,} {kind}" for kind, mark in self._kinds.items() if mark.any()]
        if not len(rows):
            raise InputError(f"it has no imaging readouts, only {listed(counts)}")
        self.notes.append(Remark(f"its readouts are {listed(counts)}"))
        spaces, encodings = heads["encoding_space_ref"][rows], self.file.header.all("encoding")
        self._space = int(np.bincount(spaces).argmax())
        if self._space >= len(encodings):
            raise InputError(f"its readouts use encoding {self._space}, which the header lacks")
        self._encoding = encodings[self._space]
        if others := np.count_nonzero(spaces != self._space):
            self.notes.append(
                f"{others:,} readouts of other encodings than {self._space} are dropped"
            )
        rows = rows[spaces == self._space]
        for name in ("active_channels", "trajectory_dimensions"):
            values = np.unique(heads[name][rows])
            if len(values) > 1 or (name == "active_channels" and values[0] == 0):
                raise InputError(f"{name} is {listed(values)} in its readouts; expected one value")
        return rows

    def _find_slices(self, heads: Array) -> None:
        """Number the slices along their normal, and the readouts of each in the order of time."""
        self._labels, firsts, label_of = np.unique(
            counter(heads, "slice"), return_index=True, return_inverse=True
        )
        with np.errstate(all="ignore"):
            order = np.argsort(heads["position"][firsts] @ heads["slice_dir"][0], kind="stable")
        self._labels, self._firsts = self._labels[order], firsts[order]
        self._slice_of, self.slices = np.argsort(order)[label_of], len(order)
        stamps = heads["scan_counter"]
        clock = stamps if len(np.unique(stamps)) == len(stamps) else np.arange(len(heads))
        self._turn = _ranks(self._slice_of, clock)
        with np.errstate(all="ignore"):
            moved = np.abs(
                heads["position"] - heads["position"][self._firsts[self._slice_of]]
            ).max()
        if moved > 0.5:
            self.notes.append(f"readouts of one slice lie up to {moved:.3g} mm apart")

    def _find_frames(self, heads: Array) -> None:
        stated, readouts = self.options.frame_counter, self.protocol.readouts
        wanted = self.wanted or mrd_frames.stated_frames(self.file.header)
        sizes, by_order = np.bincount(self._slice_of), None
        size = int(sizes[0]) if np.ptp(sizes) == 0 else 0
        dummies = np.count_nonzero(self._kinds["dummy"]) // self.slices
        if readouts and size and size % len(readouts) == 0:
            by_order = readouts.frames[self._turn % len(readouts)]
        elif wanted and size:
            plain = not mrd_frames.varying(heads, mrd_frames.PRINCIPAL) or stated == "order"
            if plain and size + dummies == wanted:
                by_order = self._turn + dummies
            elif (plain and size == wanted) or (stated == "order" and size % wanted == 0):
                by_order = self._turn // (size // wanted)
        self._frame_of, self.frames = mrd_frames.find_frames(
            heads, self._encoding, by_order, wanted, stated, self.notes
        )
        counters = mrd_frames.spans(mrd_frames.varying(heads, mrd_frames.CANDIDATES))
        self.frame_hint = f"; counters that vary: {counters}; see {option('frame_counter')}"
        if readouts and size != len(readouts):
            self.frame_hint += f" (the Pulseq file has {len(readouts)} readouts, the data {size})"

    def _is_off_grid(self, heads: Array) -> bool:
        kind, readouts = self._encoding.text("trajectory").lower(), self.protocol.readouts
        stored = heads["trajectory_dimensions"][0] >= 2
        lines = kind in ("cartesian", "epi", "") and np.ptp(counter(heads, "kspace_encode_step_1"))
        if self.options.trajectory is not None:
            return True
        if stored:
            return not (lines and kind == "cartesian" and self._stored_lines())
        if readouts and not (lines and readouts.parallel_lines):
            return not (readouts.parallel_lines and not np.ptp(readouts.starts, axis=0).any())
        if kind not in ("cartesian", "epi", "") and not readouts:
            raise InputError(
                f"its trajectory is {kind[:40]}, but is not stored; give {option('trajectory')}, "
                f"or the Pulseq file as {option('sequence')}"
            )
        if kind == "epi":
            self.notes.append("EPI lines are used as they are, without ramp or ghost correction")
        return bool(readouts and not lines and kind != "cartesian")

    def _stored_lines(self) -> bool:
        """Whether the first stored trajectories run along x, as a Cartesian header says."""
        blocks = self.file.read(self._rows[:16], "traj")
        return all(not np.ptp(block[..., 1], axis=1).any() for _, block in blocks)

    def _lay_out_points(self, heads: Array) -> Array:
        """Settle the matrix and the trajectory's unit. Return the field of view, x first."""
        options, readouts, encoding = self.options, self.protocol.readouts, self._encoding
        matrix, fov_mm = (
            encoding.xyz(f"reconSpace/{name}") for name in ("matrixSize", "fieldOfView_mm")
        )
        encoded_fov = encoding.xyz("encodedSpace/fieldOfView_mm")
        encoded = encoding.xyz("encodedSpace/matrixSize")
        if not matrix[:2].all():
            matrix, fov_mm = encoded, encoded_fov.copy()
        self._from_pulseq = options.trajectory is None and heads["trajectory_dimensions"][0] < 2
        self._outside = None if options.trajectory is None else self._outside_points(heads)
        points = np.concatenate([p.reshape(-1, p.shape[-1]) for _, p in self._points(0)])
        partitions = counter(heads, "kspace_encode_step_2")
        third = points[:, 0] if points.shape[1] == 3 else np.zeros(1)
        weights = not self._from_pulseq and third.min() >= 0
        self._stack = bool(np.ptp(partitions)) and (weights or not np.ptp(third))
        if self._stack:
            matrix[2], fov_mm[2] = encoded[2], encoded_fov[2]
        for stated in (readouts.fov_mm if readouts and self._from_pulseq else None, options.fov_mm):
            fov_mm[: len(stated or ())] = stated or ()
        matrix[: len(options.matrix or ())] = options.matrix or ()
        shape: Shape | None = _shape(np.maximum(matrix, 1))
        plane = self._stack or (matrix[2] <= 1 and not self._from_pulseq)
        if plane and third.any() and not self._from_pulseq:
            if third.min() < 0 and np.ptp(third) > 0.02 * np.ptp(points[:, 1:]):
                raise InputError(
                    f"the trajectory is 3D, but the header's matrix is not; "
                    f"state {option('matrix')}"
                )
            self.notes.append(Remark("the trajectory's third column is taken as density weights"))
        if plane:
            points, shape = points[:, -2:], shape and shape[-2:]
        known = tuple(fov_mm[::-1] if fov_mm.all() else fov_mm[1::-1]) if fov_mm[:2].all() else None
        unit = "1/m" if self._from_pulseq else options.trajectory_unit
        if unit is None and self._outside is None:
            unit = (
                "cycles/fov" if self.file.header.user_text(UNIT_PARAMETER) == "cycles/fov" else None
            )
        if self._from_pulseq and known and options.matrix is None:
            axes = min(len(known), points.shape[1])
            needed = 2e-3 * np.abs(points[:, -axes:]).max(axis=0) * known[-axes:]
            if not LEAST_FILL < np.max(needed / np.maximum(matrix[axes - 1 :: -1], 1)) <= MOST_FILL:
                self.notes.append(
                    f"the header's matrix {as_matrix(shape or ())} does not fit the trajectory"
                )
                shape = None
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(encoded_fov / fov_mm, nan=1, posinf=1).clip(1)[::-1]
        ratio = ratio[-len(shape or ratio) :]
        self._scale = find_scale(points, shape, known, self.notes, unit=unit, oversampling=ratio)
        if self._stack:
            depth = max(1, int(matrix[2]))
            centre = encoding.number("encodingLimits/kspace_encoding_step_2/center", depth // 2)
            self._kz = partitions - centre
            if self._kz.min() < -(depth // 2) or self._kz.max() >= depth - depth // 2:
                raise InputError(
                    f"partitions {partitions.min()} to {partitions.max()} around {centre:g} do not "
                    f"fit {depth} points along z; state {option('matrix')}"
                )
            self._scale = Scale((depth, *self._scale.shape), np.r_[1, self._scale.factor])
        self.shape = self._scale.shape
        return fov_mm

    def _outside_points(self, heads: Array) -> Array:
        """The trajectory file as (readouts, samples, components), z first."""
        file = locate(self.options.trajectory or "")
        with reading(file):
            points = read_readout_list(file, int(heads["number_of_samples"].max()))
            size = np.bincount(self._slice_of).max()
            if len(points) > size:
                raise InputError(f"the trajectory has {len(points)} readouts, but the data {size}")
        if len(points) < size:
            self.notes.append(f"the trajectory's {len(points)} readouts are repeated in turn")
        return points

    def _points(self, index: int) -> list[tuple[Array, Array]]:
        """Places among a slice's readouts, with their trajectories (n, samples, components)."""
        own = np.flatnonzero(self._slice_of == index)
        rows, readouts = self._rows[own], self.protocol.readouts
        if self._outside is None and not self._from_pulseq:
            blocks = [(at, p[..., 2::-1]) for at, p in self.file.read(rows, "traj")]
        else:
            sizes = self.file.heads["number_of_samples"][rows]
            turn = _ranks(np.zeros(len(own), int), self._frame_of[own] * len(own) + self._turn[own])
            if self._outside is not None:
                points = list(self._outside[turn % len(self._outside)])
            elif readouts and len(own) % len(readouts) == 0:
                played = np.tile(np.arange(len(readouts)), len(own) // len(readouts))
                played = played[np.argsort(readouts.frames[played], kind="stable")]
                points = [readouts.points(at) for at in played[turn]]
            else:
                raise InputError(
                    f"the Pulseq file has {len(readouts or ())} readouts, but the data {len(own)}"
                )
            for row, size, path in zip(rows, sizes, points, strict=True):
                if len(path) != size:
                    raise InputError(
                        f"readout {row} has {size} samples, but its trajectory {len(path)}"
                    )
            blocks = [(np.array([at]), path[None]) for at, path in enumerate(points)]
        return [part for at, p in blocks for part in self._trimmed(rows, at, p, 1)]

    def _trimmed(
        self, rows: Array, at: Array, block: Array, axis: int
    ) -> list[tuple[Array, Array]]:
        """Drop the samples that each readout's header discards."""
        pre, post = (
            self.file.heads[name][rows[at]].tolist() for name in ("discard_pre", "discard_post")
        )
        parts = []
        for first, last in set(zip(pre, post, strict=True)):
            same = np.equal(pre, first) & np.equal(post, last)
            if first + last >= block.shape[axis]:
                raise InputError(f"readout {rows[at[same][0]]} discards all of its samples")
            cut = (*[slice(None)] * axis, slice(first, block.shape[axis] - last))
            parts.append((at[same], (block if same.all() else block[same])[cut]))
        return parts

    def _find_geometry(self, heads: Array, fov_mm: Array) -> None:
        sides = np.array((*self.shape[::-1], 1)[:3])
        fov_mm = np.where(fov_mm > 0, fov_mm, (0, 0, sides[2]))
        self._affines = [
            ras_affine(
                np.array([head[name] for name in ("read_dir", "phase_dir", "slice_dir")], float),
                fov_mm / sides,
                head["position"],
                sides // 2,
            )
            for head in heads[self._firsts]
        ]
        self.affine = stack_affine(self._affines, self.notes)
        if any(affine is None for affine in self._affines):
            self.notes.append(
                "the geometry is missing: the readouts have no direction vectors, or the header no "
                "field of view; the maps' position and orientation are unknown"
            )

    def slice_affine(self, index: int) -> Array | None:
        return self._affines[index]

    def sequence(self) -> Sequence:
        if self.protocol.sequence is None:
            sequence = mrd_frames.header_sequence(
                self.file.header, self.frames, self.options.sequence_type, self.notes
            )
            self.protocol = Protocol(sequence)
        return super().sequence()

    def read(self, index: int, notes: list[str]) -> Raw:
        own = np.flatnonzero(self._slice_of == index)
        averages = 1.0
        if self.off_grid:
            raw = self._read_points(index, own, notes)
        else:
            samples, mask, averages = self._grid.read(
                self._rows[own], self._frame_of[own], self.frames, notes
            )
            raw = Raw(samples, Cartesian(mask if len(self.shape) == 3 else mask[:, 0]))
        raw.noise = self._noise(averages, notes)
        if self.slices == 1:
            for name, stored in (("coils", "coils"), ("b0_hz", "b0_hz"), ("b1", "b1")):
                shape = (*[self.coils] * (name == "coils"), *self.shape)
                values = self.file.array(stored)
                if values is not None and values.shape == tuple(n for n in shape if n > 1):
                    setattr(raw, name, values.reshape(shape))
        return raw

    def _read_points(self, index: int, own: Array, notes: list[str]) -> Raw:
        rows, frames = self._rows[own], self._frame_of[own]
        heads = self.file.heads[rows]
        sizes = (
            heads["number_of_samples"].astype(np.int64)
            - heads["discard_pre"]
            - heads["discard_post"]
        )
        blocks = self._points(index)
        order = np.lexsort((self._turn[own], *(counter(heads, n) for n in mrd_frames.OTHERS)))
        starts = np.empty(len(own), np.int64)
        starts[order], mask = padded(frames[order], sizes[order], self.frames)
        _checks.fits_memory("the slice", 16.0 * self.coils * mask.size, "split the scan")
        points = np.zeros((*mask.shape, len(self.shape)), np.result_type(blocks[0][1], np.float32))
        kspace = np.zeros((self.frames, self.coils, mask.shape[1]), np.complex64)
        given = len(self.shape) - self._stack
        for at, block in blocks:
            place = frames[at, None], starts[at, None] + np.arange(block.shape[1])
            points[*place, -given:] = block[..., -given:]
            if self._stack:
                points[*place, 0] = self._kz[own[at], None]
        del blocks
        for places, whole in self.file.read(rows):
            for at, block in self._trimmed(rows, places, whole, 2):
                for frame, start, line in zip(frames[at], starts[at], block, strict=True):
                    kspace[frame, :, start : start + line.shape[1]] = line
        return Raw(kspace, self._scale.sampling(points, mask, notes))

    def _noise(self, averages: float, notes: list[str]) -> Array | None:
        """The noise scan, scaled to the bandwidth of the data."""
        heads = self.file.heads
        rows = np.flatnonzero(self._kinds["noise"] & (heads["number_of_samples"] > 0))
        if not len(rows):
            return None
        rows = rows[heads["active_channels"][rows] == self.coils]
        dwell = float(np.median(heads["sample_time_us"][self._rows]))
        share = self.file.header.number(
            "acquisitionSystemInformation/relativeReceiverNoiseBandwidth"
        )
        parts = [np.zeros((self.coils, 0))]
        for at, block in self.file.read(rows):
            own = heads["sample_time_us"][rows[at], None, None].astype(float)
            gain = np.where(own > 0, own, dwell) / dwell if 0 < dwell < np.inf else 1.0
            gain = gain / (share if share and share > 0 else 1.0) / averages
            parts.append((block * np.sqrt(gain)).swapaxes(0, 1).reshape(self.coils, -1))
        noise = np.concatenate(parts, axis=1)
        if noise.shape[1] < 2 * self.coils or not noise.any(axis=1).all():
            notes.append("the noise scan is too short, zero or of other coils, and is not used")
            return None
        return noise


def _shape(matrix: Shape | Array) -> Shape:
    """The image's shape for a matrix of x, y and z."""
    nx, ny, nz = (int(n) for n in matrix)
    return (nz, ny, nx) if nz > 1 else (ny, nx)


def _ranks(groups: Array, values: Array) -> Array:
    """The place of each value among those of its group."""
    order, sizes = np.lexsort((values, groups)), np.bincount(groups)
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[groups[order]]
    return ranks
