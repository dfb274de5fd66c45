/* What a running agent knows of its host and its LANs. */
#include <string.h>

#include "config/text.h"
#include "ctl/doctor/doctor.h"
#include "ctl/facts.h"
#include "datapath/datapath.h"
#include "datapath/replay/replay.h"
#include "event.h"
#include "linux/heartbeat.h"
#include "proto/bfd/bfd.h"
#include "proto/cover/cover.h"
#include "proto/election/election.h"
#include "proto/handover.h"
#include "proto/tree/tree.h"

/* For so long, what replay has had to do is still a finding. */
#define RECENT (60 * SEC_NS)

struct visit {
	struct findings *findings;
	const struct link *link;
};

static void check_session(const struct bfd_view *view, void *context)
{
	const struct visit *visit = context;

	if (addr_is_none(&view->peer))
		return;
	if (view->state != BFD_UP)
		found_warning(visit->findings, "bfd", "enable BFD for PIM on that router",
			      "%s: no BFD with %s (%s), so its failure takes a holdtime to show",
			      visit->link->label, addr_text(&view->peer),
			      view->note ? view->note : bfd_state_name(view->state));
	else if (view->longest_gap > view->detection_time / 4 * 3)
		found_warning(visit->findings, "bfd", "raise the BFD interval or multiplier there",
			      "%s: heartbeats of %s have paused for %s, and %s fails them",
			      visit->link->label, addr_text(&view->peer),
			      duration_text(view->longest_gap / USEC * USEC),
			      duration_text(view->detection_time));
}

static void check_election(struct findings *findings, const struct link *link)
{
	const struct election_view *view = election_view(link);

	if (view->disagreement)
		found_problem(
			findings, "election",
			"give all routers the same `election` and `sticky-priority`, and check "
			"that each lists the others in `pimlatch show neighbors`",
			"%s: a neighbour runs another election, or names another DR", link->label);
	else if (view->in_effect != link->config->election)
		found_warning(findings, "election", "use `election: sticky` beside such routers",
			      "%s: a neighbour sends no option 37, so the DR is not sticky",
			      link->label);
	else if (link->memory.drained)
		found_warning(findings, "election", "run `pimlatch undrain` after the maintenance",
			      "%s: this router is drained", link->label);
	else if (addr_is_none(&view->bdr))
		found_warning(findings, "election", "start a second router, or see why it is unfit",
			      "%s: there is no backup", link->label);
	else
		found_ok(findings, "election", "%s: %s is DR, and %s its backup", link->label,
			 addr_text(&view->dr), addr_text(&view->bdr));
}

static void check_channels(struct findings *findings, const struct link *link,
			   const struct channel_trouble *trouble)
{
	if (trouble->count)
		found_problem(findings, "feed",
			      "see `pimlatch top`, and run `pimlatch explain` on it", "%s: %s",
			      link->label, facts_describe_channels(trouble).text);
}

static void check_feed(struct findings *findings, struct link *link)
{
	struct handover_cost cost = handover_cost(link);
	struct channel_troubles channels = channels_troubles(link);

	if (cover_feed(link) == FEED_LOST)
		found_problem(findings, "feed", "run `pimlatch explain` on one of its flows",
			      "%s: this router has no way to the sources", link->label);
	else if (tree_feed(link)->reaches_nothing)
		found_warning(findings, "feed", "see the states in `pimlatch show flows`",
			      "%s: no wanted flow has a route and an upstream router", link->label);
	for (enum trouble trouble = TROUBLE_NONE + 1; trouble < TROUBLE_COUNT; trouble++) {
		if (cover_summary(link, trouble)->count)
			facts_report_trouble(findings, "feed", link, trouble,
					     cover_summary(link, trouble));
	}
	check_channels(findings, link, &channels.stalled);
	check_channels(findings, link, &channels.damaged);
	if (channels.unmeasured.count)
		found_warning(findings, "feed", "correct `as` in its entry of `monitor`", "%s: %s",
			      link->label, facts_describe_channels(&channels.unmeasured).text);
	if (*cost.text)
		found_warning(findings, "feed", "run `pimlatch doctor` there", "%s: %s",
			      link->label, cost.text);
}

static bool is_recent(const struct link *link, nsec_t time)
{
	return time && link_now(link) < time + RECENT;
}

static void check_replay(struct findings *findings, const struct link *link)
{
	struct replay_view view = replay_view(link);
	uint64_t memory = link->config->replay.memory;

	if (view.error)
		found_problem(findings, "replay", "lower replay.memory, or give the agent more",
			      "%s: the kernel refuses the memory (%s)", link->label,
			      strerror(view.error));
	else if (view.memory_needed > memory)
		found_warning(findings, "replay", "raise replay.memory, or shorten flow-watch",
			      "%s: to hold %ju kB/s for %s needs a memory of %s, and it has %s",
			      link->label, (uintmax_t)view.bytes_per_second / 1024,
			      duration_text(view.hold), size_text(view.memory_needed),
			      size_text(memory));
	else if (is_recent(link, view.last_overflow))
		found_warning(findings, "replay", "raise replay.memory, or shorten flow-watch",
			      "%s: packets have overflowed the memory of %s", link->label,
			      size_text(memory));
	else if (view.memory_needed)
		found_ok(findings, "replay", "%s: the highest rate so far needs %s of the %s",
			 link->label, size_text(view.memory_needed), size_text(memory));
	else
		found_ok(findings, "replay", "%s: %s, and nothing has been held yet", link->label,
			 size_text(memory));
	if (is_recent(link, view.last_late))
		found_warning(findings, "replay", "look for loss on the other router's uplink",
			      "%s: the forwarder loses packets, and %ju have been repaired late",
			      link->label, (uintmax_t)view.late);
}

static void check_lan(struct findings *findings, struct link *link)
{
	check_election(findings, link);
	for_each_neighbor(neighbor, link)
		if (!neighbor->hello.summary.rank.has_priority)
			found_warning(findings, "neighbors", "configure a DR priority on it",
				      "%s: %s sends no priority, so addresses alone elect the DR",
				      link->label, addr_text(&neighbor->address));
	bfd_visit(link, check_session, &(struct visit){findings, link});
	if (!link->router->config->observe)
		check_feed(findings, link);
}

static void check_redirects(struct findings *findings, const struct datapath *datapath)
{
	uint64_t lost = datapath_count(datapath, KERNEL_DROP_REDIRECT_FAILED);

	if (lost)
		found_warning(findings, "redirects",
			      "if drop_redirect_failed still rises, set `attach: tc`",
			      "drivers have refused %ju copies from XDP", (uintmax_t)lost);
}

static void check_merge_memory(struct findings *findings, const struct instance *instance)
{
	const struct config *config = instance->router->config;

	for (size_t i = 0; i < config->merge_count; i++) {
		int error = merge_memory_error(instance->datapath, &config->merges[i]);

		if (error)
			found_problem(findings, "merge",
				      "lower its `rate` or `skew`, or give the agent more memory",
				      "the kernel refuses the memory of entry %zu (%s)", i + 1,
				      strerror(error));
	}
}

static void check_merges(struct findings *findings, const struct instance *instance)
{
	struct merge_summary summary = merge_summarize(instance->datapath);

	if (!instance->router->config->merge_count)
		return;
	check_merge_memory(findings, instance);
	if (!tree_has_room_to_merge(instance->router))
		found_warning(findings, "merge", "narrow the entries' `groups`",
			      "%u flows are joined twice, which is the most: further flows have "
			      "one path",
			      MERGED_FLOWS_MAX);
	if (summary.unprotected)
		found_warning(findings, "merge", "see `pimlatch show paths`",
			      "%u of %u merged flows are unprotected, such as (%s, %s)",
			      summary.unprotected, summary.flows,
			      addr_text(&summary.example.source),
			      addr_text(&summary.example.group));
	else
		found_ok(findings, "merge", "each merged flow has two sound paths; %u in all",
			 summary.flows);
}

void doctor_examine_agent(struct findings *findings, const struct instance *instance)
{
	struct heartbeat_health health = heartbeats_health(instance->heartbeats);
	const char *attached = "";

	found_ok(findings, "agent", "version " PIMLATCH_VERSION " runs as instance %s",
		 instance->name);
	found_ok(findings, "kernel", "the programs are loaded");
	doctor_check_bpffs(findings, datapath_pin_obstacle(instance->datapath));
	doctor_check_realtime(findings, instance->router->config, health.realtime);
	doctor_check_stall(findings, instance->router->config, health.worst_lateness);
	check_redirects(findings, instance->datapath);
	check_merges(findings, instance);
	doctor_check_network(findings, instance->router->config, instance->interfaces);
	for_each_link(link, instance->router) {
		struct attachment_view attachment = datapath_attachment(link);
		const char *obstacle = instance->obstacle(link);

		if (obstacle && strcmp(obstacle, "unattached") == 0)
			found_problem(findings, "attach", "see the agent's log", "%s: not attached",
				      link->label);
		if (obstacle)
			continue;
		if (strcmp(attached, link->name) != 0)
			found_ok(findings, "attach", "%s: %s (%s)", attached = link->name,
				 attachment.hook, attachment.reason);
		if (link->config->is_lan)
			check_lan(findings, link);
		if (replay_is_on(link))
			check_replay(findings, link);
	}
}
