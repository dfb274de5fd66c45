/* What BFD does to a neighbour table, under its lock: multipoint tails, and classic sessions. */
#pragma once

#include "table_update.h"

/* An Up packet. Returns whether it brings the session up, or back. */
SHARED bool liveness_refresh(struct liveness *bfd, nsec_t detection_time, nsec_t now)
{
	bool was_up = bfd->state == BFD_UP, was_late = bfd->expires <= now;

	if (was_up && now > bfd->last_packet)
		bfd->longest_gap = later(bfd->longest_gap, now - bfd->last_packet);
	bfd->late += was_up & was_late;
	bfd->packets++;
	bfd->last_packet = now;
	bfd->state = BFD_UP;
	bfd->expires = now + detection_time;
	return !was_up || was_late;
}

/* A multipoint packet that passed bfd_check_multipoint(): the tail of RFC 8562, 5.5. */
SHARED enum table_result entry_on_head(struct neighbor_entry *entry, bool no_tails,
				       const struct bfd_control *control, nsec_t now)
{
	if (entry->hello.discriminator != be32(control->my_discriminator))
		return TABLE_UNKNOWN;

	struct liveness *bfd = &entry->bfd;
	bool changed = bfd->state == BFD_UP;
	enum bfd_state state = no_tails ? BFD_ADMIN_DOWN : bfd_control_state(control);
	bool retimed = bfd->interval_us != be32(control->desired_tx_us);

	bfd->interval_us = be32(control->desired_tx_us);
	bfd->multiplier = control->multiplier;
	if (state == BFD_UP) {
		changed = liveness_refresh(bfd, bfd->interval_us * USEC * bfd->multiplier, now);
	} else if (changed) {
		bfd->state = BFD_DOWN;
		/* AdminDown is no failure (RFC 5882, 3.2): the holdtime takes over again. */
		if (bfd->expires > now)
			bfd->expires = state == BFD_ADMIN_DOWN ? NEVER : now;
	}
	if (retimed) /* a gap means something only beside the timers of its day */
		bfd->longest_gap = 0;
	return changed ? TABLE_CHANGED : TABLE_STEADY;
}

SHARED bool bfd_control_equal(const struct bfd_control *a, const struct bfd_control *b)
{
	return !((a->version_diagnostic ^ b->version_diagnostic) |
		 (a->state_flags ^ b->state_flags) | (a->multiplier ^ b->multiplier) |
		 (a->length ^ b->length) | (a->my_discriminator ^ b->my_discriminator) |
		 (a->your_discriminator ^ b->your_discriminator) |
		 (a->desired_tx_us ^ b->desired_tx_us) | (a->required_rx_us ^ b->required_rx_us) |
		 (a->required_echo_rx_us ^ b->required_echo_rx_us));
}

/*
 * A packet of the watched session that is not the steady one. A peer that is no longer Up is alive
 * all the same: perhaps it is our agent that died. So only the agent may fail it.
 */
SHARED void liveness_on_change(struct liveness *bfd, const struct bfd_control *control, nsec_t now)
{
	if (bfd_control_state(control) == BFD_UP) {
		liveness_refresh(bfd, bfd->classic.detection_time, now);
	} else {
		bfd->state = BFD_DOWN;
		bfd->expires = NEVER;
	}
}

/* A unicast packet that passed bfd_check_classic(). Only a steady one spares the agent. */
SHARED enum table_result entry_on_classic(struct neighbor_entry *entry,
					  const struct bfd_control *control, nsec_t now)
{
	struct liveness *bfd = &entry->bfd;
	bool is_steady = bfd_control_equal(control, &bfd->classic.expected);
	bool is_ours = bfd->classic_discriminator &&
		       bfd->classic_discriminator == be32(control->your_discriminator);
	enum table_result result = is_ours ? TABLE_FOR_AGENT : TABLE_NOT_OURS;

	if (is_steady)
		result = is_ours ? TABLE_STEADY
				 : TABLE_UNKNOWN; /* or known to be another daemon's */
	if (entry->hello.discriminator || !bfd->classic.detection_time ||
	    control->my_discriminator != bfd->classic.expected.my_discriminator ||
	    (control->your_discriminator && !is_ours))
		return result;
	if (!is_steady)
		liveness_on_change(bfd, control, now);
	else if (liveness_refresh(bfd, bfd->classic.detection_time, now))
		result = TABLE_CHANGED;
	return result;
}

/* An Up session counts from the peer's last packet, so a slow agent cannot make it fail. */
SHARED void table_set_classic(struct neighbor_table *table, const struct addr *address,
			      const struct table_classic *classic, nsec_t now)
{
	struct neighbor_entry *entry = table_entry(table, table_index(table, address));

	if (!entry)
		return;

	struct liveness *bfd = &entry->bfd;
	nsec_t detection_time = classic->watch.detection_time;
	bool retimed = detection_time && detection_time != bfd->classic.detection_time;

	bfd->classic_discriminator = classic->discriminator;
	bfd->classic = classic->watch;
	if (entry->hello.discriminator) /* the liveness is its head's */
		return;
	if (retimed)
		bfd->longest_gap = 0;
	if (bfd->state != BFD_UP)
		bfd->last_packet = now;
	bfd->state = detection_time ? BFD_UP : BFD_DOWN;
	bfd->expires = detection_time ? bfd->last_packet + detection_time : classic->expires;
}

struct heartbeat_packet {
	struct addr source;
	struct bfd_control control;
};

SHARED enum table_result table_on_heartbeat(struct neighbor_table *table, struct gate *gate,
					    const struct heartbeat_packet *heartbeat, nsec_t now)
{
	struct neighbor_entry *entry = table_entry(table, table_index(table, &heartbeat->source));
	const struct bfd_control *control = &heartbeat->control;
	nsec_t heard = table_merge(table, now);

	if (!entry)
		return TABLE_UNKNOWN;

	enum table_result result = table_merge(
		table, control->state_flags & BFD_MULTIPOINT
			       ? entry_on_head(entry, table->self.no_tails, control, heard)
			       : entry_on_classic(entry, control, heard));

	table_set_deadline(table, gate, now);
	return result;
}
