/*
 * Lost, doubled and reordered datagrams, by their sequence numbers. As in RFC 3550, A.1, a datagram
 * far from the series proves nothing alone: it is a stray until the next one follows it, which
 * makes it an outage or a restart, or does not, which makes it a copy or a foreign payload.
 */
#pragma once

#include "kernel.h"
#include "monitor_layout.h"

/* RFC 3550, A.1 */
#define DROPOUT_MAX 3000
#define MISORDER_MAX 100

#define STRAY_ARRIVALS_MAX 4
#define OVERTAKEN_AT_START_MAX 16
#define COPY_LAG_MAX (1 << 20)
#define WIDE_OUTAGE_MAX (1 << 30)

SHARED struct series *series_at(struct monitor *monitor, __u32 index)
{
	return &monitor->series[opaque(index) % MONITOR_PORTS];
}

SHARED __u64 magnitude(__s64 distance)
{
	return distance < 0 ? -(__u64)distance : distance;
}

SHARED __s64 ahead_of(const struct monitor *monitor, __u64 number, __u64 base)
{
	return sequence_distance(monitor->field.width, number, base);
}

SHARED struct hole *hole_at(struct monitor *monitor, __u32 number)
{
	return &monitor->holes[opaque(number) % MONITOR_HOLES];
}

/* It takes the place of the oldest. */
SHARED void add_hole(struct monitor *monitor, struct hole hole)
{
	if (hole.size)
		*hole_at(monitor, monitor->holes_added++) = hole;
}

SHARED void skip_numbers(struct monitor *monitor, struct series *series, __u64 count)
{
	add_hole(monitor, (struct hole){series->era, series->next, count});
	series->next += count;
	monitor->counts.missed += count;
}

/* The place of the hole that has the number, or -1. The latest are the likeliest. */
SUBPROGRAM int find_hole(struct monitor *monitor, __u32 era, __u32 number)
{
	__u32 added = monitor ? monitor->holes_added : 0;

#pragma clang loop unroll(disable)
	for (__u32 age = 1; monitor && age <= MONITOR_HOLES; age++) {
		const struct hole *hole = hole_at(monitor, added - age);

		if (!hole->era) /* it and those before it were never used */
			break;
		if (opaque(is_zero(hole->era ^ era) &
			   ((__u64)(number - hole->start) - hole->size) >> 63))
			return (added - age) % MONITOR_HOLES;
	}
	return -1;
}

/* Returns whether the numbers were missed. */
SHARED bool fill_hole(struct monitor *monitor, __u32 era, __u32 number, __u32 count)
{
	int place = find_hole(monitor, era, number);
	struct hole *hole = hole_at(monitor, place);
	struct hole before = {era, hole->start, number - hole->start};

	if (place < 0 || count > hole->size - before.size)
		return false;
	*hole = (struct hole){era, number + count, hole->size - before.size - count};
	if (hole->size)
		add_hole(monitor, before);
	else
		*hole = before;
	return true;
}

/* A narrow number soon wraps, so its jump must fit the pause. */
SHARED bool is_outage(const struct monitor *monitor, const struct numbered_datagram *stray,
		      __u64 jump)
{
	__u64 expected = (__u64)monitor->peak_rate * stray->pause / TICKS(SEC_NS);

	if (monitor->field.width >= sizeof(__u32))
		return jump < WIDE_OUTAGE_MAX && stray->number > MISORDER_MAX;
	return jump <= 2 * expected && jump >= expected / 4;
}

SUBPROGRAM int follow_stray(struct monitor *monitor, struct series *series)
{
	if (!monitor || !series)
		return 0;

	const struct numbered_datagram *stray = &series->stray;
	__u32 unused = unused_bits(monitor->field.width);
	__u64 jump = (stray->number - series->next) << unused >> unused;
	bool is_same_sender = series->is_known && stray->sender == series->sender;

	if (is_same_sender && is_outage(monitor, stray, jump)) {
		skip_numbers(monitor, series, jump);
	} else {
		monitor->counts.restarts += series->is_known;
		series->has_former = is_same_sender;
		series->former_next = series->next;
		series->first = series->next = stray->number;
		series->sender = stray->sender;
		series->era = ++monitor->eras;
	}
	series->next += stray->count;
	monitor->counts.doubled += (series->stray_arrivals - 1) * stray->count;
	series->stray_arrivals = 0;
	series->is_known = true;
	return 0;
}

SHARED void dismiss_stray(struct monitor *monitor, struct series *series)
{
	const struct numbered_datagram *stray = &series->stray;
	__u64 lag = ahead_of(monitor, series->next, stray->number);

	if (series->is_known && stray->sender == series->sender && lag < COPY_LAG_MAX)
		monitor->counts.doubled += series->stray_arrivals * stray->count;
	else if (stray->count)
		monitor->counts.unexpected += series->stray_arrivals;
	series->stray_arrivals = 0;
}

/* Whether a datagram that lies `lag` behind the next number can be accounted for. */
SHARED bool take_old(struct monitor *monitor, struct series *series, __u64 lag, __u64 count)
{
	__u64 number = series->next - lag;

	if (count && fill_hole(monitor, series->era, number, count)) {
		monitor->counts.reordered += count;
		return true;
	}
	if (lag > MISORDER_MAX)
		return false;
	if (series->first - number - 1 < OVERTAKEN_AT_START_MAX) {
		monitor->counts.missed += count;
		monitor->counts.reordered += count;
		return true;
	}
	if (number <= 1) /* where a sender starts again */
		return false;
	monitor->counts.doubled += MIN(count, lag);
	series->next += count - MIN(count, lag);
	return true;
}

/* Whether the datagram has a place in the series. */
SUBPROGRAM int take_in_series(struct monitor *monitor, struct series *series,
			      const struct numbered_datagram *datagram)
{
	if (!monitor || !series || !datagram || !series->is_known ||
	    datagram->sender != series->sender)
		return false;

	__s64 ahead = ahead_of(monitor, datagram->number, series->next);
	__u64 run = series->next - series->first;

	if (ahead > 0 && series->has_former && run < DROPOUT_MAX &&
	    !ahead_of(monitor, datagram->number, series->former_next)) {
		/* The former series goes on, so that was no restart, but a run of copies. */
		monitor->counts.restarts--;
		monitor->counts.doubled += run;
		series->has_former = false;
		series->next = series->former_next;
		ahead = 0;
	}
	if (ahead < 0)
		return take_old(monitor, series, magnitude(ahead), datagram->count);
	if (ahead > DROPOUT_MAX)
		return false;
	skip_numbers(monitor, series, ahead);
	series->next += datagram->count;
	series->is_known = !datagram->is_end;
	return true;
}

/* Whether the datagram is near the stray, and nearer than it is to the series. */
SHARED bool is_with_stray(const struct monitor *monitor, const struct series *series,
			  const struct numbered_datagram *datagram)
{
	const struct numbered_datagram *stray = &series->stray;
	__u64 distance =
		magnitude(ahead_of(monitor, datagram->number, stray->number + stray->count));

	if (!series->stray_arrivals || datagram->sender != stray->sender || distance > DROPOUT_MAX)
		return false;
	return !series->is_known || datagram->sender != series->sender ||
	       distance < magnitude(ahead_of(monitor, datagram->number, series->next));
}

SUBPROGRAM int judge_number(struct monitor *monitor, struct series *series,
			    const struct numbered_datagram *datagram)
{
	if (!monitor || !series || !datagram)
		return 0;
	if (is_with_stray(monitor, series, datagram)) {
		if (datagram->number != series->stray.number || !series->stray.count)
			follow_stray(monitor, series);
		else if (series->stray_arrivals < STRAY_ARRIVALS_MAX)
			return ++series->stray_arrivals;
	}
	dismiss_stray(monitor, series);
	if (!take_in_series(monitor, series, datagram) && !datagram->is_end) {
		series->stray = *datagram;
		series->stray_arrivals = 1;
	}
	series->is_steady = series->is_known && !series->stray_arrivals;
	return 0;
}

SHARED void series_take(struct monitor *monitor, __u32 index,
			const struct numbered_datagram *datagram)
{
	struct series *series = series_at(monitor, index);

	if (series->is_steady && series->sender == datagram->sender && !datagram->is_end &&
	    !ahead_of(monitor, datagram->number, series->next))
		series->next += datagram->count;
	else
		judge_number(monitor, series, datagram);
}

SHARED void series_forget(struct monitor *monitor, __u32 index)
{
	struct series *series = series_at(monitor, index);

	series->is_steady = series->is_known = false;
	series->stray_arrivals = 0;
}
