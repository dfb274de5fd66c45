#include "datapath/merge/path_health.h"

#include "datapath/merge/merges.h"
#include "merge.h"

/* A path is dead once it has brought nothing for a whole review, and has missed so many. */
#define DEAD_AFTER 3

static const struct {
	const char *name, *text;
} states[PATH_STATE_COUNT] = {
	[PATH_IDLE] = {"idle", "has brought nothing yet"},
	[PATH_OK] = {"ok", "is sound"},
	[PATH_NONE] = {"none", "has no way to the source"},
	[PATH_DEAD] = {"dead", "is dead"},
	[PATH_LOSSY] = {"lossy", "loses packets"},
	[PATH_LATE] = {"late", "lags by more than the skew"},
	[PATH_UNMATCHED] = {"unmatched", "matches no packet of the other, so they may be doubled"},
	[PATH_UNFIT] = {"unfit", "brings only packets that cannot be merged"},
};

const char *path_state_name(enum path_state state)
{
	return states[state].name;
}

const char *path_state_text(enum path_state state)
{
	return states[state].text;
}

static uint64_t count_only(const struct merge *merge, uint32_t path, nsec_t now)
{
	uint64_t count = 0;

	for (size_t i = 0; i < MERGE_PORTS; i++)
		count += only_copies(&merge->ports[i].paths[path], now, merge->settings.skew);
	return count;
}

static bool is_recent(nsec_t time, nsec_t now)
{
	return time && now < time + PATH_FAULT_MEMORY;
}

/* What a path has missed is a loss only once it goes on, as it may be the start of a cut. */
static void follow_counts(struct path_health *health, const struct merge *merge, uint32_t number,
			  nsec_t now)
{
	const struct merge_path *path = &merge->paths[number];
	uint64_t missed = MAX(health->missed, count_only(merge, !number, now));
	bool has_come = path->packets != health->packets;

	if (has_come && (health->state == PATH_IDLE || health->state == PATH_NONE ||
			 health->state == PATH_DEAD))
		health->judged_from = now + MERGE_REVIEW_PERIOD + 2 * (nsec_t)merge->settings.skew;
	if (has_come && health->missed_since && now > health->judged_from + MERGE_REVIEW_PERIOD)
		health->last_loss = now;
	if (path->late != health->late)
		health->last_late = now;
	health->missed_since = (has_come ? 0 : health->missed_since) + missed - health->missed;
	health->missed = missed;
	health->only = MAX(health->only, count_only(merge, number, now));
	health->late = path->late;
}

static enum path_state judge(const struct merged_flow *flow, const struct merge *merge,
			     uint32_t number, nsec_t now)
{
	const struct path_health *health = &flow->health[number];
	const struct merge_path *path = &merge->paths[number];
	bool is_silent = path->packets == health->packets;
	bool is_left_behind =
		health->missed_since >= DEAD_AFTER &&
		merge->paths[!number].last_packet > path->last_packet + flow->settings.skew;

	if (flow->settings.inputs[number] == NO_LINK)
		return PATH_NONE;
	/* At one review alone, a new flow's line may still have been on its way. */
	if ((!path->packets && path->unfit) || flow->uncached_reviews > 1)
		return PATH_UNFIT;
	if (is_silent && (is_left_behind || health->state == PATH_DEAD))
		return PATH_DEAD;
	if (!path->packets || (is_silent && health->state == PATH_NONE))
		return PATH_IDLE;
	if (is_recent(health->last_late, now))
		return PATH_LATE;
	if (is_recent(flow->last_unmatched, now) &&
	    !is_recent(flow->health[!number].last_late, now))
		return PATH_UNMATCHED;
	return is_recent(health->last_loss, now) ? PATH_LOSSY : PATH_OK;
}

void path_health_update(struct merged_flow *flow, const struct merge *merge, uint32_t number,
			nsec_t now)
{
	struct path_health *health = &flow->health[number];

	follow_counts(health, merge, number, now);
	if (flow->is_adopted)
		health->missed_since = health->last_late = 0;
	health->state = judge(flow, merge, number, now);
	health->packets = merge->paths[number].packets;
}
