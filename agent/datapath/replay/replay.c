#include "datapath/replay/replay.h"

#include <bpf/bpf.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "config/text.h"
#include "datapath/internal.h"
#include "datapath/record_sender.h"
#include "datapath/replay/pages.h"
#include "proto/neighbor/neighbor.h"

#define REVIEW_PERIOD (500 * MSEC)
#define RETRY_PAUSE (10 * SEC_NS)
#define EVENT_BURST 8
/* The ring is to have room for this many times what the hold takes, since traffic has bursts. */
#define HEADROOM 2

/* A slot that has memory, or is to get some. */
struct replay_slot {
	struct replay_slot *next;
	struct replay *replay;
	uint32_t slot;
	uint32_t wanted, pages;
	bool is_stale; /* the pages are those of a link that is gone */
	bool is_busy;
	int error;
	nsec_t failed_at;

	struct work work;
	uint32_t installing;
	int result;

	struct replay_totals reviewed, logged;
	nsec_t reviewed_at;
	uint64_t bytes_per_second;
	nsec_t last_late, last_overflow;
	nsec_t returned; /* when the router that we stood in for was last heard */
	nsec_t events_paid_until;
};

struct replay {
	struct datapath *datapath;
	struct replay_slot *slots;
	struct timer review;
};

static const struct replay_command *ask(const struct replay *replay, struct replay_command command)
{
	struct pimlatch_bpf *bpf = replay->datapath->bpf;

	bpf->bss->replay_command = command;
	datapath_run_program(bpf->progs.command_replay);
	return &bpf->bss->replay_command;
}

static const struct replay_state *read_state(const struct replay *replay, uint32_t slot,
					     nsec_t returned)
{
	const struct replay_command *answer =
		ask(replay, (struct replay_command){.slot = slot, .returned = returned});

	return answer->exists ? &answer->state : NULL;
}

static struct replay_slot *find_slot(const struct replay *replay, uint32_t slot)
{
	struct replay_slot *found;

	LL_SEARCH_SCALAR(replay->slots, found, slot, slot);
	return found;
}

static uint32_t family_count(const struct interface_config *config)
{
	return config->families[FAMILY_IPV4] + config->families[FAMILY_IPV6];
}

/* On a proxy uplink, the longest of any LAN's. */
static nsec_t hold_of(const struct link *link)
{
	nsec_t longest = 0;

	for_each_link(lan, link->router) {
		if (lan != link && (link->config->is_lan || !lan->running || !replay_is_on(lan)))
			continue;

		const struct gate *gate = host_gate(lan);

		longest = later(longest, (nsec_t)gate->flow_watch_ns * MAX(gate->place, 1));
	}
	return longest;
}

static uint64_t memory_needed(const struct replay_slot *entry, const struct link *link)
{
	uint64_t held = entry->bytes_per_second * (hold_of(link) / USEC) / (SEC_NS / USEC);

	if (!entry->bytes_per_second)
		return 0;
	return MAX(
		roundup(replay_memory_for(HEADROOM * held) * family_count(link->config), MEGABYTE),
		REPLAY_MEMORY_MIN);
}

/* Its Hello shows that it is back. By the next review it has heard ours, and has stopped. */
static nsec_t forwarder_heard(const struct link *link, const struct replay_state *state)
{
	if (!state->forwarder) /* no copy has been seen, so there is nobody to wait for */
		return link_now(link);
	for_each_neighbor(neighbor, link) {
		if (mac_word(neighbor->entry.mac) == state->forwarder)
			return neighbor->entry.heard;
	}
	return 0;
}

static void log_overflows(const struct replay_slot *entry, const struct link *link, uint64_t count)
{
	uint64_t needed = memory_needed(entry, link);

	if (needed > link->config->replay.memory)
		history_add(link, "replay",
			    "%ju packets did not fit; the rate needs a memory of %s",
			    (uintmax_t)count, size_text(needed));
	else
		history_add(link, "replay", "%ju packets did not fit the memory of %s",
			    (uintmax_t)count, size_text(link->config->replay.memory));
}

static void log_news(struct replay_slot *entry, const struct link *link)
{
	const struct replay_totals *totals = &entry->reviewed, *logged = &entry->logged;

	if ((totals->replayed == logged->replayed && totals->overflows == logged->overflows) ||
	    !history_has_credit(&entry->events_paid_until, link_now(link), EVENT_BURST))
		return;
	if (totals->replayed != logged->replayed)
		history_add(link, "replay", "replayed %llu packets, %llu of them late",
			    totals->replayed - logged->replayed, totals->late - logged->late);
	if (totals->overflows != logged->overflows)
		log_overflows(entry, link, totals->overflows - logged->overflows);
	entry->logged = *totals;
}

static void review_slot(struct replay_slot *entry, const struct link *link)
{
	const struct replay_state *state = read_state(entry->replay, entry->slot, entry->returned);
	nsec_t now = link_now(link);

	if (!state) { /* somebody has deleted it */
		entry->pages = 0;
		return;
	}

	uint64_t bytes = state->totals.bytes - entry->reviewed.bytes;

	if (now >= entry->reviewed_at + REVIEW_PERIOD / 2)
		entry->bytes_per_second = MAX(entry->bytes_per_second,
					      bytes * 1000 / ((now - entry->reviewed_at) / MSEC));
	if (state->totals.late != entry->reviewed.late)
		entry->last_late = now;
	if (state->totals.overflows != entry->reviewed.overflows)
		entry->last_overflow = now;
	entry->reviewed = state->totals;
	entry->reviewed_at = now;
	entry->returned = forwarder_heard(link, state);
	log_news(entry, link);
}

static void review(struct timer *timer)
{
	struct replay *replay = container_of(timer, struct replay, review);
	struct replay_slot *entry;

	LL_FOREACH(replay->slots, entry) {
		const struct link *link = replay->datapath->links[entry->slot];

		if (link && entry->pages && !entry->is_busy)
			review_slot(entry, link);
	}
	if (replay->slots)
		timer_start(&replay->datapath->loop->clock, timer, REVIEW_PERIOD, review);
}

static struct replay_slot *add_slot(struct replay *replay, uint32_t slot)
{
	struct replay_slot *entry = xcalloc(1, sizeof(*entry));
	struct clock *clock = &replay->datapath->loop->clock;

	*entry = (struct replay_slot){.replay = replay, .slot = slot, .reviewed_at = clock->now};
	LL_PREPEND(replay->slots, entry);
	timer_lower(clock, &replay->review, REVIEW_PERIOD, review);
	return entry;
}

static void install(struct work *work)
{
	struct replay_slot *entry = container_of(work, struct replay_slot, work);

	entry->result =
		replay_pages_install(bpf_map__fd(entry->replay->datapath->bpf->maps.replay_pages),
				     entry->slot, entry->installing, loop_now() + CREDIT_LIFETIME);
}

static void installed(struct work *work);

/* Starts the work that is called for, or frees an entry that is done with. */
static void pursue(struct replay_slot *entry)
{
	struct datapath *datapath = entry->replay->datapath;
	bool rests = entry->error && entry->wanted == entry->installing &&
		     datapath->loop->clock.now < entry->failed_at + RETRY_PAUSE;

	if (entry->is_busy || rests)
		return;
	if (entry->wanted != entry->pages || (entry->pages && entry->is_stale)) {
		entry->installing = entry->wanted;
		entry->is_stale = false;
		entry->is_busy = true;
		workqueue_add(datapath->rtnl, &entry->work, install, installed);
	} else if (!entry->wanted) {
		LL_DELETE(entry->replay->slots, entry);
		free(entry);
	}
}

static void installed(struct work *work)
{
	struct replay_slot *entry = container_of(work, struct replay_slot, work);
	const struct datapath *datapath = entry->replay->datapath;
	const struct link *link = datapath->links[entry->slot];

	if (link && entry->result && entry->result != entry->error)
		log_warning("%s: forwarding without replay, whose memory the kernel refuses (%s): "
			    "lower replay.memory, or give the agent more",
			    link->label, strerror(entry->result));
	entry->is_busy = false;
	entry->error = entry->result;
	entry->pages = entry->error ? 0 : entry->installing;
	entry->reviewed = entry->logged = (struct replay_totals){0};
	entry->last_overflow = 0;
	entry->failed_at = entry->reviewed_at = datapath->loop->clock.now;
	pursue(entry);
}

bool replay_is_on(const struct link *link)
{
	return link->config->replay.enabled && config_forwards(link->router->config);
}

void replay_update_link(const struct link *link)
{
	struct replay *replay = link_datapath(link)->replay;
	struct replay_slot *entry = find_slot(replay, link_slot(link));

	if (!entry && !replay_is_on(link))
		return;
	if (!entry)
		entry = add_slot(replay, link_slot(link));
	entry->wanted =
		replay_is_on(link)
			? replay_pages_in(link->config->replay.memory / family_count(link->config))
			: 0;
	pursue(entry);
}

void replay_free_slot(struct replay *replay, uint32_t slot)
{
	struct replay_slot *entry = find_slot(replay, slot);

	if (!entry)
		return;
	entry->wanted = entry->bytes_per_second = entry->last_late = 0;
	entry->is_stale = true;
	pursue(entry);
}

/* The last agent's alarms have gone with it, so what it left in a ring needs a first call. */
static void adopt(struct replay *replay, uint32_t slot)
{
	const struct replay_state *state = read_state(replay, slot, 0);

	if (!state)
		return;

	struct replay_slot *entry = add_slot(replay, slot);
	const struct gate *gate = &replay->datapath->gates[slot];

	entry->wanted = entry->pages = replay_pages_of(state);
	entry->reviewed = entry->logged = state->totals;
	if (gate->ifindex)
		record_sender_serve_link(replay->datapath->bpf, slot, gate->family);
	else
		replay_free_slot(replay, slot);
}

struct replay *replay_open(struct datapath *datapath)
{
	struct replay *replay = xcalloc(1, sizeof(*replay));

	replay->datapath = datapath;
	return replay;
}

void replay_adopt(struct replay *replay)
{
	for (uint32_t slot = 0; slot < replay->datapath->slot_count; slot++)
		adopt(replay, slot);
}

void replay_close(struct replay *replay)
{
	struct replay_slot *entry, *next;

	if (!replay)
		return;
	timer_stop(&replay->datapath->loop->clock, &replay->review);
	LL_FOREACH_SAFE(replay->slots, entry, next)
		free(entry);
	free(replay);
}

struct replay_view replay_view(const struct link *link)
{
	const struct replay *replay =
		datapath_link(link)->attachment ? link_datapath(link)->replay : NULL;
	const struct replay_slot *entry = replay ? find_slot(replay, link_slot(link)) : NULL;

	if (!replay_is_on(link))
		return (struct replay_view){.state = "off"};

	const struct replay_state *state = entry ? read_state(replay, entry->slot, 0) : NULL;
	nsec_t now = link_now(link);

	if (entry && entry->error)
		return (struct replay_view){.state = "failed", .error = entry->error};
	if (!state)
		return (struct replay_view){.state = "starting"};
	return (struct replay_view){
		.state = now < state->holds_from || entry->is_busy ? "starting" : "on",
		.replayed = state->totals.replayed,
		.late = state->totals.late,
		.overflows = state->totals.overflows,
		.bytes_per_second = entry->bytes_per_second,
		.memory_needed = memory_needed(entry, link),
		.hold = hold_of(link),
		.last_late = entry->last_late,
		.last_overflow = entry->last_overflow,
		.guards = state->stood_in && now < state->stood_in + GUARD_LIFETIME,
	};
}

uint64_t replay_flow_count(const struct datapath *datapath, const struct addr *source,
			   const struct addr *group)
{
	const struct replay_slot *entry;
	uint64_t count = 0;

	LL_FOREACH(datapath->replay->slots, entry) {
		if (datapath->gates[entry->slot].family == addr_family(group))
			count += ask(datapath->replay,
				     (struct replay_command){.slot = entry->slot,
							     .flow = {*source, *group}})
					 ->flow_replayed;
	}
	return count;
}
