"""The section on the link: who spoke, how much was lost, and how much of the file is damaged."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hil.report import charts, words
from hil.report.markup import Html, folded, section, table
from onboard.flight_log import Tlog, framing
from onboard.flight_log.senders import Identity, identities
from onboard.flight_log.tlog import Sender
from uaro.arrays import Array

GONE_S = 3.0
MOST_BINS = 240
MOST_SENDERS = 20
MOST_NAMES = 400
LONGEST_GAP = 128  # in sequence numbers; a longer one is more likely a reordering or a restart


@dataclass(frozen=True)
class Traffic:
    """One sender's frames: when each came, and how many its sequence number shows lost before."""

    elapsed_s: Array
    lost: Array

    @classmethod
    def of(cls, log: Tlog, sender: Sender) -> "Traffic":
        sent = log.sent_by(sender)
        sequence = log.records["sequence"][sent]
        skipped = np.diff(sequence, prepend=sequence[:1] - np.uint8(1)) - np.uint8(1)
        return cls(log.elapsed_s[sent], np.where(skipped < LONGEST_GAP, skipped, 0))

    @property
    def lost_share(self) -> float:
        lost = int(self.lost.sum())
        return lost / (lost + len(self.lost))

    @property
    def longest_silence_s(self) -> float:
        return float(np.diff(self.elapsed_s).max(initial=0.0))


def damage_clause(log: Tlog) -> str:
    if not log.damaged_bytes:
        return "the log is undamaged"
    return skipped_clause(log.damaged_bytes, log.size_bytes, log.damaged_places)


def skipped_clause(damaged_bytes: int, size_bytes: int, places: int) -> str:
    return (
        f"{words.counted(damaged_bytes, 'damaged byte')} of {size_bytes:,} "
        f"{'was' if damaged_bytes == 1 else 'were'} skipped, in {words.counted(places, 'place')}"
    )


def rates_table(counts: Mapping[str, int], duration_s: float) -> Html:
    rows = [
        (name, f"{count:,}", f"{count / duration_s:.1f}" if duration_s else "")
        for name, count in list(counts.items())[:MOST_NAMES]
    ]
    return table(("message", "count", "mean rate (Hz)"), rows, numeric=(1, 2))


def link_section(log: Tlog, vehicle: Identity | None, *extra: str) -> Html:
    if not len(log.records):
        return section(
            "link", "Link health", f"No frame was recorded: {damage_clause(log)}.", *extra
        )
    finding = ""
    if vehicle is not None:
        traffic = Traffic.of(log, vehicle.sender)
        finding = (
            f"The sequence numbers show {words.share(traffic.lost_share)} of the vehicle's frames "
            f"lost, and its longest silence was {traffic.longest_silence_s:.2f} s. "
        )
        if (unheard_s := log.duration_s - traffic.elapsed_s[-1]) > GONE_S:
            finding += f"It was not heard in the log's last {words.duration(unheard_s)}. "
    damage = damage_clause(log)
    finding += f"{damage[0].upper()}{damage[1:]}."
    if unknown := len(np.unique(log.records["id"][~log.records["known"]])):
        finding += f" Frames of {words.counted(unknown, 'unknown message')} are counted, not read."
    if log.clock_jumps:
        finding += f" The recorder's clock jumped {words.counted(log.clock_jumps, 'time')}; "
        finding += "the jumps are left out of all times here."
    body = [_picture(log, vehicle), _senders(log, vehicle)]
    if vehicle is not None:
        listing = rates_table(log.counts(vehicle.sender), log.duration_s)
        body.append(folded("The vehicle's messages", listing))
    return section("link", "Link health", finding, *body, *extra)


def _picture(log: Tlog, vehicle: Identity | None) -> Html:
    span_s = max(log.duration_s, 1e-3)
    bins = int(np.clip(span_s, 20, MOST_BINS))
    edges = np.linspace(0, span_s, bins + 1)

    def per_second(time_s: Array, weights: Array) -> Array:
        sums, _ = np.histogram(time_s, bins, (0, span_s), weights=weights.astype(float))
        return np.asarray(sums / edges[1])

    radio = log.messages("RADIO_STATUS")
    figure, panels = charts.panels(1 + (vehicle is not None) + bool(len(radio)), 2.1)
    ours = log.sent_by(vehicle.sender) if vehicle else np.zeros(len(log.records), dtype=bool)
    for rows, colour, label in ((ours, charts.FLOWN, "vehicle"), (~ours, charts.WARNING, "others")):
        rate = per_second(log.elapsed_s[rows], log.records["size"][rows] - framing.TIME_BYTES)
        panels[0].stairs(rate / 1e3, edges, baseline=None, color=colour, label=label)
    panels[0].set(title="traffic (kB/s)", ylim=(0, None))
    if vehicle is not None:
        traffic = Traffic.of(log, vehicle.sender)
        lost = per_second(traffic.elapsed_s, traffic.lost)
        panels[1].stairs(lost, edges, fill=True, color=charts.LIMIT)
        panels[1].set(title="the vehicle's frames lost (1/s)", ylim=(0, max(1.0, 1.1 * lost.max())))
    if len(radio):
        for field, colour, label in (
            ("rssi", charts.GOOD, "this radio"),
            ("remrssi", charts.PLANNED, "the far radio"),
        ):
            series = charts.thinned(radio.elapsed_s, charts.finite(radio[field]))
            panels[-1].plot(*series, color=colour, linewidth=0.8, label=label)
        panels[-1].set_title("signal strength (the radio's own scale)")
    for axes in panels:
        axes.set_xlabel("time in the log (s)")
    return charts.inline(figure, "Traffic and lost frames over time")


def _senders(log: Tlog, vehicle: Identity | None) -> Html:
    rows = []
    for identity in identities(log)[:MOST_SENDERS]:
        traffic = Traffic.of(log, identity.sender)
        versions = np.unique(log.records["version"][log.sent_by(identity.sender)])
        rows.append(
            (
                f"{identity.sender.system}/{identity.sender.component}",
                identity.kind + (" (the vehicle)" if identity == vehicle else ""),
                " and ".join(map(str, versions)),
                f"{identity.frames:,}",
                words.share(traffic.lost_share),
                f"{traffic.longest_silence_s:.2f}",
            )
        )
    head = "system/component", "sender", "MAVLink", "frames", "lost", "longest silence (s)"
    return table(head, rows, numeric=(2, 3, 4, 5))
