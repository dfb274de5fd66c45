/* The agent's part in the first packets of a new source (first_packets.h). */
#include <string.h>

#include "datapath/flows/flows.h"
#include "proto/events.h"

/* Returns whether the packet is to be registered. */
static bool forward(struct flows *flows, const struct link *link, const struct event_header *event)
{
	struct pimlatch_bpf *bpf = flows->datapath->bpf;

	if (!datapath_flow_stats(flows->datapath, &event->source, &event->group,
				 &(struct flow_stats){0}))
		return false;
	flows_flush(flows);
	memcpy(&bpf->bss->released, event, sizeof(*event) + event->length);
	return datapath_run_on_frame(bpf->progs.release_packet, link->family, 0);
}

/* The event that reported the source came ahead of this one, so any flow is there by now. */
void flows_release_packet(struct flows *flows, struct link *link, const struct event_header *event)
{
	struct datapath *datapath = flows->datapath;
	struct held_source *source = &datapath->bpf->bss->held_sources[event->held_source];
	bool is_routed = link && flows->adopted && router_forwards(datapath->router);

	if (is_routed && held_too_long(source, datapath->loop->clock.now))
		router_count(datapath->router, FIRST_PACKETS_EXPIRED);
	else if (is_routed && forward(flows, link, event))
		link_data_event(link, DATA_REGISTER, &event->source, &event->group,
				(const uint8_t *)(event + 1), event->length);
	/* Only now may a later packet take the direct way. */
	__atomic_fetch_sub(&source->waiting, 1, __ATOMIC_RELEASE);
	__atomic_fetch_sub(&datapath->bpf->bss->held_packets, 1, __ATOMIC_RELEASE);
}
