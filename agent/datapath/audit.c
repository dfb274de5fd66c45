/*
 * Looks over what is attached, pinned and in the maps, and repairs what somebody has changed. It
 * also logs what the kernel has refused at a limit, and pins the latest events.
 */
#include "base/memory.h"
#include "datapath/attach/attachment.h"
#include "datapath/flows/flows.h"
#include "datapath/monitor/monitors.h"
#include "datapath/pins/pinned_history.h"
#include "datapath/pins/pinned_maps.h"

/* The kernel sends no notice of most such changes. A turn is short enough to delay no Hello. */
#define AUDIT_PERIOD (500 * MSEC)
#define LINKS_PER_TURN 64
#define EVENTS_PER_TURN 256

void audit_report(struct datapath *datapath, enum counter counter, const char *where,
		  const char *what)
{
	struct router *router = datapath->router;
	struct throttle *throttle = &datapath->repair_throttles[counter - COUNT_REPAIRED_PROGRAM];

	router->counters[counter]++;
	log_throttled(throttle, router->clock->now, "%s: repaired %s", where, what);
}

void audit_report_edit(struct datapath *datapath, const char *where)
{
	audit_report(datapath, COUNT_REPAIRED_MAP, where, "a map that somebody edited");
}

static void audit_link(struct datapath *datapath, struct link *link)
{
	attachment_review(datapath_link(link)->attachment);

	bool edited = datapath_write_link(link);

	if (tables_repair(link) || edited)
		audit_report_edit(datapath, link->label);
}

static const struct {
	enum kernel_counter counter;
	const char *text;
} refusal_kinds[REFUSAL_KINDS] = {
	{KERNEL_HELLO_TABLE_FULL, "refusing new neighbours: limits.neighbors is reached"},
	{KERNEL_CONTROL_RATE_LIMITED,
	 "dropping control packets past limits.hello-rate, report-rate or join-rate"},
	{KERNEL_FLOW_EVENT_RATE_LIMITED, "overlooking new flows past limits.new-flow-rate"},
	{KERNEL_REGISTER_RATE_LIMITED,
	 "registering only some packets of fast sources: their RP does not stop the Registers"},
	{KERNEL_DROP_REDIRECT_FAILED,
	 "losing packets: a driver refuses XDP's copies; see `ethtool -S`, or set attach: tc"},
	{KERNEL_EVENT_QUEUE_FULL, "dropping events: the agent does not keep up with the kernel"},
};

static void log_refusals(struct datapath *datapath)
{
	for (size_t i = 0; i < REFUSAL_KINDS; i++) {
		struct refusals *refusals = &datapath->refusals[i];
		uint64_t count = datapath_count(datapath, refusal_kinds[i].counter);

		if (count > refusals->count)
			log_throttled(&refusals->throttle, datapath->loop->clock.now, "%s",
				      refusal_kinds[i].text);
		refusals->count = count;
	}
}

static void audit(struct timer *timer)
{
	struct datapath *datapath = container_of(timer, struct datapath, audit);

	for (uint32_t looked = 0, audited = 0;
	     looked < datapath->slot_count && audited < LINKS_PER_TURN; looked++) {
		struct link *link = datapath->links[datapath->audit_next];

		datapath->audit_next = (datapath->audit_next + 1) % datapath->slot_count;
		if (link) {
			audit_link(datapath, link);
			audited++;
		}
	}
	flows_audit(datapath->flows);
	monitors_audit(datapath->monitors);
	if (datapath_restore_looper(datapath))
		audit_report_edit(datapath, "loop_program");
	if (pinned_maps_restore(datapath->pinned_maps))
		audit_report(datapath, COUNT_REPAIRED_PIN, datapath->pins->directory,
			     "a pin that somebody removed");
	log_refusals(datapath);
	pinned_history_save(datapath, EVENTS_PER_TURN);
	timer_start(&datapath->loop->clock, timer, AUDIT_PERIOD, audit);
}

void audit_start(struct datapath *datapath)
{
	for (size_t i = 0; i < REFUSAL_KINDS; i++)
		datapath->refusals[i].count = datapath_count(datapath, refusal_kinds[i].counter);
	timer_start(&datapath->loop->clock, &datapath->audit, AUDIT_PERIOD, audit);
}
