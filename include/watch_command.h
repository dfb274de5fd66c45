/* The agent's orders to a watch, and what it learns from one. */
#pragma once

#include "forward.h"

/* Ticks tell no more than about 26 days apart. */
#define QUIET_MAX (86400 * SEC_NS)

SHARED void watch_obey(struct watch *watch, const struct watch_command *command, nsec_t now)
{
	nsec_t quiet_until = earlier(command->quiet_until, now + QUIET_MAX);

	if (command->order == WATCH_PEEK)
		return;
	watch->quiet_until = quiet_until > now ? (TICKS(quiet_until) + 1) | 1 : 0;
	if (command->order != WATCH_READ)
		watch->unarmed = command->order == WATCH_DISARM;
	if (command->order == WATCH_DISARM)
		watch->own_run = watch->covered = watch->missing = 0;
}

SHARED void watch_on_command(struct watch_command *command, nsec_t now)
{
	struct data_packet packet = {.key = command->key.flow, .now = now};
	struct flow_entry *flow = find_flow(&packet);
	struct watch_view *view = &command->view;
	__u32 slot = command->key.slot;
	const struct gate *gate = gate_of(slot);

	*view = (struct watch_view){0};
	if (!gate)
		return;

	struct watch *watch = watch_of(&packet, flow, slot, command->order == WATCH_ARM);

	view->last_own = own_copy_time(&packet, flow, gate, watch);
	if (!watch)
		return;
	watch_obey(watch, command, now);
	view->last_other = watch->last_other;
	mac_store(view->other_mac, mac_word(watch->other_mac));
	view->armed = !watch->unarmed;

	int mode = flow ? find_output(flow, slot) : OUTPUT_GATED;
	nsec_t wait = gate->flow_watch_ns;

	if (mode < 0 || !wait)
		return;
	view->missing = watch->missing && !watch->unfit &&
			(watch->from_below || watch->last_other <= watch->last_own) &&
			!gate_open(gate, closed_until(&packet, flow, slot, gate, mode), now);
	view->starved = is_starved(watch, view->last_own, wait);
	view->overlaps = overlap_lasts(watch) && now < watch->last_other + OVERLAP_PAUSE &&
			 view->last_own < watch->last_other + OVERLAP_MAX;
}
