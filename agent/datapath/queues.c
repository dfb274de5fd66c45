/* Reads the kernel programs' ring buffers, and hands each event to its link. */
#include <errno.h>

#include "base/memory.h"
#include "datapath/flows/flows.h"
#include "proto/events.h"

/* A full queue must delay no timer. It is a time, since one report can make hundreds of flows. */
#define TURN_LENGTH MSEC

/* An unknown head prompts a Hello, and sends a hundred packets a second or more. */
#define UNKNOWN_HEAD_RATE 20
/* An RP that works stops the Registers long before a second's worth of these has gone. */
#define REGISTER_RATE 20000

struct queue {
	struct datapath *datapath;
	struct ring_buffer *ring;
	struct event *readable;
	nsec_t turn_ends;
};

struct event_queues {
	struct queue queues[4];
};

static void dispatch(struct datapath *datapath, const struct event_header *event)
{
	struct link *link = link_in_slot(datapath, event->slot);

	if (link && !link->running)
		link = NULL;
	loop_tick(datapath->loop); /* the clock must not be behind the event */
	if (event->type >= EVENT_FIRST_FLOW_TYPE)
		flows_event(datapath->flows, link, event);
	else if (!link)
		return;
	else if (event->type == EVENT_PACKET)
		link_receive(link, (const uint8_t *)(event + 1), event->length);
	else if (event->type == EVENT_TABLE_CHANGED && link_speaks_pim(link))
		link_table_changed(link);
	else if (event->type == EVENT_UNKNOWN_HEAD && link_speaks_pim(link))
		link_unknown_head(link, &event->source);
}

/* A negative result ends libbpf's walk after this event. */
static int on_event(void *context, void *data, size_t size)
{
	const struct event_header *event = data;
	struct queue *queue = context;

	if (size >= sizeof(*event) && event->length <= size - sizeof(*event))
		dispatch(queue->datapath, event);
	return loop_now() < queue->turn_ends ? 0 : -EAGAIN;
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
	struct queue *queue = context;

	(void)fd;
	(void)what;
	queue->turn_ends = loop_now() + TURN_LENGTH;
	ring_buffer__consume(queue->ring);
}

static bool open_queue(struct queue *queue, struct datapath *datapath, const struct bpf_map *map,
		       enum loop_priority priority)
{
	queue->datapath = datapath;
	queue->ring = ring_buffer__new(bpf_map__fd(map), on_event, queue, NULL);
	queue->readable =
		loop_watch(datapath->loop, bpf_map__fd(map), EV_READ, priority, on_readable, queue);
	return queue->ring;
}

struct event_queues *queues_open(struct datapath *datapath)
{
	struct event_queues *all = xcalloc(1, sizeof(*all));
	const struct pimlatch_bpf *bpf = datapath->bpf;

	if (open_queue(&all->queues[0], datapath, bpf->maps.urgent_events, PRIORITY_URGENT) &&
	    open_queue(&all->queues[1], datapath, bpf->maps.control_events, PRIORITY_NORMAL) &&
	    open_queue(&all->queues[2], datapath, bpf->maps.flow_events, PRIORITY_NORMAL) &&
	    open_queue(&all->queues[3], datapath, bpf->maps.register_events, PRIORITY_BULK))
		return all;

	int error = errno;

	queues_close(all);
	errno = error;
	return NULL;
}

void queues_close(struct event_queues *all)
{
	if (!all)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(all->queues); i++) {
		if (all->queues[i].readable)
			event_free(all->queues[i].readable);
		ring_buffer__free(all->queues[i].ring);
	}
	free(all);
}

void queues_set_rates(struct datapath *datapath, const struct limits *limits)
{
	const uint32_t per_second[RATE_CLASS_COUNT] = {
		[RATE_HELLO] = limits->hello_rate,	 [RATE_BFD] = limits->hello_rate,
		[RATE_UNKNOWN_HEAD] = UNKNOWN_HEAD_RATE, [RATE_REPORT] = limits->report_rate,
		[RATE_JOIN] = limits->join_rate,	 [RATE_FLOW] = limits->new_flow_rate,
		[RATE_WATCH] = limits->new_flow_rate,	 [RATE_REGISTER] = REGISTER_RATE,
	};

	for (size_t i = 0; i < RATE_CLASS_COUNT; i++)
		datapath->bpf->bss->rates[i] = (struct rate){SEC_NS / per_second[i], SEC_NS};
}
