/* The data path's life: load, adopt, and let go. */
#include <bpf/bpf.h>
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <utlist.h>

#include "base/memory.h"
#include "datapath/attach/attachment.h"
#include "datapath/flows/cache.h"
#include "datapath/flows/flows.h"
#include "datapath/maps.h"
#include "datapath/merge/review.h"
#include "datapath/monitor/channels.h"
#include "datapath/monitor/monitors.h"
#include "datapath/pins/pinned_history.h"
#include "datapath/pins/pinned_maps.h"
#include "datapath/record_sender.h"
#include "datapath/replay/replay.h"

/* Twice over: an earlier agent's flows name its slots, which stay taken until they are adopted. */
static uint32_t slots_needed(const struct config *config)
{
	return 2 * FAMILY_COUNT * (config->limits.lans + config->limits.uplinks);
}

static bool is_inherited(const struct datapath *datapath)
{
	return datapath->pins && datapath->pins->inherited;
}

/* Returns 0 or an errno. */
static int load(struct datapath *datapath)
{
	const struct config *config = datapath->router->config;

	/* Inherited flows name their links by slot, so no slot may vanish. */
	datapath->slot_count =
		MAX(slots_needed(config), pinned_maps_capacity(datapath->pins, "gates"));
	datapath->flow_limit = config->limits.flows;
	datapath->links = xcalloc(datapath->slot_count, sizeof(*datapath->links));
	datapath->bpf = load_prepare(config, datapath->slot_count);
	if (!datapath->bpf)
		return errno;
	datapath->pinned_maps = pinned_maps_prepare(datapath->bpf->obj, datapath->pins);

	int error = -pimlatch_bpf__load(datapath->bpf);

	if (error)
		return error;
	queues_set_rates(datapath, &config->limits);
	datapath->gates = maps_mmap(bpf_map__fd(datapath->bpf->maps.gates),
				    datapath->slot_count * sizeof(struct gate));
	if (!datapath->gates)
		return errno;
	datapath->cache = cache_open(datapath);
	datapath->queues = datapath->cache ? queues_open(datapath) : NULL;
	if (!datapath->queues)
		return errno;

	int heartbeat_priority = config->realtime_priority;

	datapath->record_sender =
		record_sender_open(datapath->bpf, heartbeat_priority - (heartbeat_priority > 1));
	return datapath->record_sender ? 0 : errno;
}

struct datapath *datapath_open(const char *instance, struct loop *loop, struct router *router,
			       struct workqueue *rtnl, router_fn *changed)
{
	struct datapath *datapath = xcalloc(1, sizeof(*datapath));

	load_capture_messages();
	*datapath = (struct datapath){.instance = instance,
				      .loop = loop,
				      .router = router,
				      .rtnl = rtnl,
				      .changed = changed};
	datapath->pins = pins_open(instance, &datapath->pin_obstacle);

	int error = load(datapath);

	if (error) {
		log_error("%s", load_failure(error));
		datapath_abandon(datapath);
		return NULL;
	}
	if (datapath->pin_obstacle.remedy)
		log_warning("%s, so upgrades and restarts are not hitless (%s)",
			    datapath->pin_obstacle.cause, datapath->pin_obstacle.remedy);
	datapath->replay = replay_open(datapath);
	local_groups_update(datapath);
	swap_programs(datapath);
	datapath_set_looper(datapath);
	pinned_history_restore(datapath);
	datapath->monitors = monitors_open(datapath, channels_end);
	datapath->rates = rates_open(datapath);
	datapath->flows = flows_open(datapath);
	datapath->merges = merges_open(datapath);
	if (is_inherited(datapath))
		pinned_maps_commit(datapath->pinned_maps);
	replay_adopt(datapath->replay);
	if (datapath->attachments)
		log_info("adopted the programs and maps in %s", datapath->pins->directory);
	return datapath;
}

void datapath_take_over(struct datapath *datapath)
{
	datapath->taken_over = true;
	if (datapath->pins && !is_inherited(datapath)) {
		pins_replace_foreign(datapath->pins);
		pinned_maps_commit(datapath->pinned_maps);
	}
	cache_start(datapath->cache);
	merge_review_start(datapath->merges, datapath->router->config);
}

static bool is_our_link_pin(const char *name, const void *context)
{
	const struct datapath *datapath = context;
	const struct attachment *attachment;

	DL_FOREACH(datapath->attachments, attachment)
		if (program_pin_is_for(name, attachment->ifindex))
			return true;
	return false;
}

static void free_unclaimed_attachments(struct datapath *datapath, bool keep)
{
	struct attachment *attachment, *next;

	DL_FOREACH_SAFE(datapath->attachments, attachment, next) {
		if (!attachment_is_used(attachment))
			attachment_free(attachment, keep);
	}
}

/* A later release may have had other hooks, and a crash may have cut a detach short. */
static void prune_pins(struct work *work)
{
	struct datapath *datapath = container_of(work, struct datapath, pruning);

	if (datapath->left_attached)
		return;
	pins_prune_links(datapath->pins, is_our_link_pin, datapath);
	pinned_maps_prune(datapath->pinned_maps);
}

void datapath_finish_adoption(struct datapath *datapath, const struct interfaces *interfaces)
{
	flows_adopt(datapath->flows);
	flows_flush(datapath->flows);
	for (uint32_t slot = 0; slot < datapath->slot_count; slot++) {
		struct link *link = datapath->links[slot];

		if (!link && datapath->gates[slot].ifindex)
			datapath_free_slot(datapath, slot);
		else if (link && !link->running)
			host_table_command(link, &(struct table_command){.operation = TABLE_CLEAR});
	}
	/* With no maps to list them, an earlier agent's filters may be on any interface. */
	if (!is_inherited(datapath))
		for_each_interface(known, interfaces)
			attachment_get(datapath, known->interface.ifindex);
	free_unclaimed_attachments(datapath, false);
	if (is_inherited(datapath))
		workqueue_add(datapath->rtnl, &datapath->pruning, NULL, prune_pins);
	load_release_memory(datapath->bpf);
	audit_start(datapath);
	monitors_review(datapath->monitors);
	datapath->channels = channels_open(datapath);
}

void datapath_close(struct datapath *datapath, bool keep)
{
	timer_stop(&datapath->loop->clock, &datapath->audit);
	timer_stop(&datapath->loop->clock, &datapath->local_groups_review);
	free_unclaimed_attachments(datapath, keep);
	workqueue_flush(datapath->rtnl);
	if (datapath->flows)
		flows_close(datapath->flows);
	if (datapath->taken_over && keep)
		pinned_history_save(datapath, SIZE_MAX);
	channels_close(datapath->channels);
	rates_close(datapath->rates);
	monitors_close(datapath->monitors);
	merges_close(datapath->merges);
	cache_close(datapath->cache);
	record_sender_close(datapath->record_sender);
	replay_close(datapath->replay);
	queues_close(datapath->queues);
	if (datapath->gates)
		munmap(datapath->gates, datapath->slot_count * sizeof(struct gate));
	pinned_maps_free(datapath->pinned_maps);
	pimlatch_bpf__destroy(datapath->bpf);
	if (datapath->pins && !keep)
		pins_remove(datapath->instance);
	pins_close(datapath->pins);
	free(datapath->links);
	free(datapath);
}

void datapath_abandon(struct datapath *datapath)
{
	bool inherited = is_inherited(datapath);

	workqueue_flush(datapath->rtnl);
	if (!inherited && datapath->taken_over)
		program_remove_filters(datapath->instance);
	datapath_close(datapath, inherited || (datapath->pins && datapath->pins->foreign));
}

const char *datapath_reconfigure(struct datapath *datapath, const struct config *config)
{
	if (slots_needed(config) > datapath->slot_count)
		return "limits.lans or limits.uplinks";
	if (config->limits.flows > datapath->flow_limit)
		return "limits.flows";
	queues_set_rates(datapath, &config->limits);
	monitors_review(datapath->monitors);
	merge_review_start(datapath->merges, config);
	return NULL;
}

const struct pin_obstacle *datapath_pin_obstacle(const struct datapath *datapath)
{
	return &datapath->pin_obstacle;
}

uint64_t datapath_count(const struct datapath *datapath, uint32_t counter)
{
	return maps_count(datapath->bpf, counter);
}

bool datapath_cleanup(const char *instance)
{
	load_capture_messages();
	program_remove_filters(instance);
	if (pins_remove(instance))
		return true;
	log_error("cannot remove %s: %s; run as root", bpffs_folder(instance).text,
		  strerror(errno));
	return false;
}
