#include "ctl/config_requests.h"

#include <malloc.h>
#include <stdatomic.h>

#include "base/memory.h"
#include "config/schema.h"
#include "daemon/reload.h"
#include "linux/workqueue.h"

/* How long the answer waits for interfaces to be attached and detached. */
#define SETTLE_PATIENCE (3 * SEC_NS)

struct reload_job {
	uint64_t ticket;
	nsec_t deadline; /* 0 until the config is applied */
};

static enum job_step step_reload(struct client *client, void *state)
{
	struct agent *agent = client_instance(client);
	struct reload_job *job = state;
	struct config_error error;
	enum reload_outcome outcome =
		job->deadline ? RELOAD_APPLIED : reload_outcome(agent->reload, job->ticket, &error);

	if (outcome == RELOAD_PENDING)
		return JOB_WAIT;
	if (outcome == RELOAD_REFUSED) {
		reply_error(client, "%s (the running config stays)", error.text);
		return JOB_DONE;
	}
	if (!job->deadline)
		job->deadline = agent->clock.now + SETTLE_PATIENCE;
	if (!workqueue_is_idle(agent->rtnl_queue) && agent->clock.now < job->deadline)
		return JOB_WAIT;
	reply_note(client, "reloaded %s", agent->config_path);
	reply_ok(client);
	return JOB_DONE;
}

void request_reload(struct client *client, const struct control_request *request)
{
	struct reload_job *job = xcalloc(1, sizeof(*job));

	(void)request;
	job->ticket = reload_request(client_instance(client)->reload);
	client_run(client, (struct job){step_reload, free, job, PRIORITY_NORMAL});
}

struct printout {
	struct work work;
	const struct config *config;
	struct evbuffer *text;
	bool ready;
	atomic_bool unwanted; /* the client has gone */
};

static void print(struct work *work)
{
	struct printout *printout = container_of(work, struct printout, work);

	if (printout->unwanted)
		return;
	reply_write_row(printout->text, config_to_json(printout->config));
	malloc_trim(0); /* the tree of a long config would otherwise stay resident */
}

static void free_if_over(struct printout *printout)
{
	if (!printout->ready || !printout->unwanted)
		return;
	evbuffer_free(printout->text);
	free(printout);
}

static void on_printed(struct work *work)
{
	struct printout *printout = container_of(work, struct printout, work);

	printout->ready = true;
	free_if_over(printout);
}

static void release_printout(void *state)
{
	struct printout *printout = state;

	printout->unwanted = true;
	free_if_over(printout);
}

static enum job_step step_printout(struct client *client, void *state)
{
	struct printout *printout = state;

	if (!printout->ready)
		return JOB_WAIT;
	evbuffer_add_buffer(client_output(client), printout->text);
	reply_ok(client);
	return JOB_DONE;
}

void request_show_config(struct client *client)
{
	struct agent *agent = client_instance(client);
	struct printout *printout = xcalloc(1, sizeof(*printout));

	printout->config = agent->config;
	printout->text = evbuffer_new();
	workqueue_add(agent->config_queue, &printout->work, print, on_printed);
	client_run(client,
		   (struct job){step_printout, release_printout, printout, PRIORITY_NORMAL});
}
