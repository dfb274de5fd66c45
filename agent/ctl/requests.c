#include "ctl/requests.h"

#include <string.h>

#include "base/memory.h"
#include "ctl/doctor/doctor.h"
#include "ctl/explain/explain.h"
#include "ctl/facts.h"
#include "ctl/show/listing.h"
#include "ctl/show/ranking.h"

static enum job_step step_listing(struct client *client, void *listing)
{
	if (listing_step(listing))
		return JOB_MORE;
	reply_ok(client);
	return JOB_DONE;
}

static void release_listing(void *listing)
{
	listing_release(listing);
	free(listing);
}

static void serve_show(struct client *client, const struct control_request *request)
{
	const struct topic *topic =
		request->operands[0] ? listing_topic(request->operands[0]) : NULL;

	if (!topic) {
		reply_error(client, "the agent, of version " PIMLATCH_VERSION ", cannot show that");
		return;
	}
	if (!strcmp(topic->name, "config")) {
		request_show_config(client);
		return;
	}

	struct listing *listing = xcalloc(1, sizeof(*listing));

	*listing = (struct listing){.instance = client_instance(client),
				    .topic = topic,
				    .sink = reply_row,
				    .context = client};
	/* Short listings still get through while a flood keeps the loop busy. */
	client_run(client, (struct job){step_listing, release_listing, listing,
					topic->is_long ? PRIORITY_BULK : PRIORITY_NORMAL});
}

static void serve_doctor(struct client *client, const struct control_request *request UNUSED)
{
	doctor_examine_agent(&(struct findings){.sink = reply_row, .context = client},
			     client_instance(client));
	reply_ok(client);
}

static void serve_stop(struct client *client, const struct control_request *request)
{
	client_hold(client);
	reply_ok(client);
	client_instance(client)->stop(client_instance(client)->router,
				      request->flag ? STOP_UPGRADE : STOP_LEAVING);
}

static void serve_health(struct client *client, const struct control_request *request)
{
	char why[LOG_LINE_MAX];

	if (request->flag && !facts_ready(client_instance(client), why)) {
		reply_error(client, "not ready: %s", why);
		return;
	}
	reply_note(client, request->flag ? "ready" : "healthy");
	reply_ok(client);
}

static const struct {
	const char *command;
	void (*serve)(struct client *client, const struct control_request *request);
} handlers[] = {
	{"show", serve_show},	      {"drain", request_drain},	    {"undrain", request_undrain},
	{"reelect", request_reelect}, {"reload", request_reload},   {"stop", serve_stop},
	{"health", serve_health},     {"explain", request_explain}, {"doctor", serve_doctor},
	{"top", request_top},
};

void request_serve(struct client *client, char *line)
{
	json_t *message = json_loads(line, 0, NULL);
	const json_t *operands = json_object_get(message, "operands");
	struct control_request request = {.flag = json_is_true(json_object_get(message, "flag"))};
	size_t i = 0;

	for (size_t n = 0; n < ARRAY_SIZE(request.operands); n++)
		request.operands[n] = json_string_value(json_array_get(operands, n));
	while (i < ARRAY_SIZE(handlers) &&
	       strcmp(handlers[i].command, row_text(message, "command")) != 0)
		i++;
	if (i < ARRAY_SIZE(handlers))
		handlers[i].serve(client, &request);
	else
		reply_error(client, "the agent, of version " PIMLATCH_VERSION
				    ", does not understand the request");
	json_decref(message);
}
