/* `reload` and `show config`. A config may be long, so both wait for the config thread. */
#include <malloc.h>
#include <stdatomic.h>

#include "base/memory.h"
#include "config/schema.h"
#include "ctl/reload_outcome.h"
#include "ctl/requests.h"

/* How long the answer waits for interfaces to be attached and detached. */
#define SETTLE_PATIENCE (3 * SEC_NS)

struct reload_job {
	struct reload_outcome *outcome;
	nsec_t deadline; /* 0 until the config is applied */
};

static void tell_changes(struct client *client, const struct config_changes *changes)
{
	json_t *item;
	size_t i;

	json_array_foreach(changes->lines, i, item)
		reply_note(client, "%s", json_string_value(item));
	json_array_foreach(changes->rows, i, item)
		reply_row(json_incref(item), client);
}

static enum job_step step_reload(struct client *client, void *state)
{
	const struct instance *instance = client_instance(client);
	struct reload_job *job = state;

	if (job->outcome->state == RELOAD_PENDING)
		return JOB_WAIT;
	if (job->outcome->state == RELOAD_REFUSED) {
		reply_error(client, "%s (the running config stays)", job->outcome->refusal.text);
		return JOB_DONE;
	}
	if (!job->deadline)
		job->deadline = instance->loop->clock.now + SETTLE_PATIENCE;
	if (!workqueue_is_idle(instance->rtnl_queue) && instance->loop->clock.now < job->deadline)
		return JOB_WAIT;
	reply_note(client, "reloaded %s", instance->config_path);
	tell_changes(client, &job->outcome->changes);
	reply_ok(client);
	return JOB_DONE;
}

static void release_reload(void *state)
{
	struct reload_job *job = state;

	reload_outcome_release(job->outcome);
	free(job);
}

void request_reload(struct client *client, const struct control_request *request UNUSED)
{
	struct reload_job *job = xcalloc(1, sizeof(*job));

	job->outcome = client_instance(client)->reload(client_instance(client)->router);
	client_run(client, (struct job){step_reload, release_reload, job, PRIORITY_NORMAL});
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
	const struct instance *instance = client_instance(client);
	struct printout *printout = xcalloc(1, sizeof(*printout));

	printout->config = instance->router->config;
	printout->text = evbuffer_new();
	workqueue_add(instance->config_queue, &printout->work, print, on_printed);
	client_run(client,
		   (struct job){step_printout, release_printout, printout, PRIORITY_NORMAL});
}
