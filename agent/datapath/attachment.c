#include "datapath/attachment.h"

#include <errno.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "daemon/managed.h"
#include "datapath/audit.h"
#include "datapath/flows.h"
#include "datapath/links.h"

static struct bpf_program *program_for(const struct pimlatch_bpf *bpf, enum hook hook)
{
	if (hook == HOOK_TC)
		return bpf->progs.pimlatch_tc;
	return hook == HOOK_TC_EGRESS ? bpf->progs.pimlatch_egress : bpf->progs.pimlatch_xdp;
}

static void start_visit(struct attachment *attachment, work_fn *run, work_fn *done)
{
	attachment->busy = true;
	workqueue_add(attachment->datapath->agent->rtnl_queue, &attachment->visit, run, done);
}

static void fit(struct work *work)
{
	struct attachment *attachment = container_of(work, struct attachment, visit);

	fitting_fit(&attachment->fitting, &attachment->order);
}

static work_fn on_fitted;

static void order_fitting(struct attachment *attachment)
{
	if (attachment->busy)
		return;
	attachment->order = attachment->next_order;
	attachment->order.redirected_to = attachment->report.hook != HOOK_TC;
	attachment->next_order.plan_is_new = false;
	start_visit(attachment, fit, on_fitted);
}

static void end_visit(struct attachment *attachment)
{
	struct datapath *datapath = attachment->datapath;
	const struct fitting_report *report = &attachment->fitting.report;
	bool changed = report->hook != attachment->report.hook ||
		       report->has_guests != attachment->report.has_guests;

	attachment->busy = false;
	attachment->report = *report;
	for (uint32_t slot = 0; changed && slot < datapath->slot_count; slot++) {
		struct link *link = datapath->links[slot];

		if (link && link_port(link)->datapath->attachment == attachment)
			datapath_write_link(link);
	}
	attachment->next_order.plan_is_new |= report->wants_redirects_stopped;
	if (attachment->users && attachment->next_order.plan_is_new)
		order_fitting(attachment);
}

static void log_failure(const char *name, int error)
{
	if (error == PROGRAM_WRONG_QDISC)
		log_error("%s: cannot attach the gate: replace the interface's ingress qdisc with "
			  "clsact, which takes the same filters",
			  name);
	else
		log_error("%s: cannot attach: %s; the kernel needs CONFIG_NET_SCH_INGRESS and "
			  "CONFIG_NET_CLS_BPF, and the agent CAP_NET_ADMIN",
			  name, strerror(error));
}

/* After a failure each audit tries again, and a link that runs goes on meanwhile. */
static void settle(struct attachment *attachment, int error)
{
	enum attachment_state state = error ? ATTACHMENT_FAILED : ATTACHMENT_READY;

	/* The news that the interface is gone is on its way. */
	if (error == ENODEV)
		return;
	if (error && error != attachment->report.error)
		log_failure(attachment->order.plan.interface.name, error);
	if (attachment->state == ATTACHMENT_READY || attachment->state == state)
		return;
	attachment->state = state;
	roster_review_soon(attachment->datapath->agent->roster);
}

static void on_fitted(struct work *work)
{
	struct attachment *attachment = container_of(work, struct attachment, visit);
	const struct fitting_report *report = &attachment->fitting.report;
	const struct fitting_plan *plan = &attachment->order.plan;

	if (!attachment->users)
		return;
	if (report->xdp_error)
		log_at(plan->mode == ATTACH_XDP ? LEVEL_WARNING : LEVEL_INFO,
		       "%s: using TC, because %s (%s)", plan->interface.name, report->reason,
		       strerror(report->xdp_error));
	if (report->repaired)
		audit_report(attachment->datapath, COUNT_REPAIRED_PROGRAM, plan->interface.name,
			     "a program that somebody detached or unpinned");
	settle(attachment, report->error);
	end_visit(attachment);
}

static void adopt(struct work *work)
{
	fitting_adopt(&container_of(work, struct attachment, visit)->fitting);
}

static void on_adopted(struct work *work)
{
	end_visit(container_of(work, struct attachment, visit));
}

struct attachment *attachment_get(struct datapath *datapath, uint32_t ifindex)
{
	struct attachment *attachment;

	DL_SEARCH_SCALAR(datapath->attachments, attachment, ifindex, ifindex);
	if (attachment)
		return attachment;
	attachment = xcalloc(1, sizeof(*attachment));
	attachment->datapath = datapath;
	attachment->ifindex = ifindex;
	attachment->report.has_guests = true; /* the safe guess */
	attachment->fitting.report = attachment->report;
	for (enum hook hook = 0; hook < HOOK_COUNT; hook++)
		attachment->fitting.programs[hook] = (struct program){
			.pins = datapath->pins,
			.instance = datapath->agent->instance,
			.ifindex = ifindex,
			.hook = hook,
			.program_fd = bpf_program__fd(program_for(datapath->bpf, hook)),
		};
	DL_APPEND(datapath->attachments, attachment);
	start_visit(attachment, adopt, on_adopted);
	return attachment;
}

void attachment_update(struct attachment *attachment, const struct link *link)
{
	const struct config *config = link->router->config;

	attachment->next_order.plan = (struct fitting_plan){
		.interface = link_port(link)->interface,
		.mode = link->config->attach,
		.forwards = router_forwards(link->router),
		.needs_egress = config->data_plane == DATA_PLANE_GATE && !config->observe &&
				link->config->is_lan,
	};
	attachment->next_order.plan_is_new = true;
	order_fitting(attachment);
}

void attachment_audit(struct attachment *attachment)
{
	order_fitting(attachment);
}

static void remove_programs(struct work *work)
{
	struct attachment *attachment = container_of(work, struct attachment, removal);

	fitting_remove(&attachment->fitting, attachment->keep);
}

static void on_removed(struct work *work)
{
	free(container_of(work, struct attachment, removal));
}

void attachment_free(struct attachment *attachment, bool keep)
{
	struct datapath *datapath = attachment->datapath;

	DL_DELETE(datapath->attachments, attachment);
	attachment->keep = keep;
	workqueue_add(datapath->agent->rtnl_queue, &attachment->removal, remove_programs,
		      on_removed);
}
