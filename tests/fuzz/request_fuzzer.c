/*
 * Requests on the control socket and by HTTP, to a router with neighbours, members and flows. The
 * first byte chooses its config. This file stands in for the server and for Linux. Every
 * request must get a well-formed answer that ends.
 */
#include <string.h>
#include <unistd.h>

#include "ctl/metrics/http.h"
#include "ctl/reload_outcome.h"
#include "ctl/requests.h"
#include "ctl/row.h"
#include "datapath/merge/view.h"
#include "datapath/monitor/channels.h"
#include "datapath/replay/replay.h"
#include "fuzz/company.h"
#include "fuzz/fuzz.h"
#include "linux/heartbeat.h"
#include "linux/interfaces.h"

#define JOB_STEPS_MAX 1000
#define JOB_PAUSE (250 * MSEC)

#pragma GCC diagnostic ignored "-Wunused-parameter"

struct client {
	struct evbuffer *output;
	bool finished;
};

static struct reload_outcome *reload(struct router *router)
{
	struct reload_outcome *outcome = reload_outcome_create();

	outcome->state = RELOAD_APPLIED;
	return outcome;
}

static void stop(struct router *router, enum stop_reason reason)
{
}

static const char *obstacle(const struct link *link)
{
	return link->running ? NULL : "down";
}

static const struct awaited *awaited(const struct link *link)
{
	static const struct awaited carrier = {"carrier", "plug it in"};

	return &carrier;
}

static struct loop loop;
static struct instance the_instance = {
	.name = "fuzz",
	.config_path = "fuzz.yaml",
	.loop = &loop,
	.stopping = &(bool){false},
	.obstacle = obstacle,
	.awaited = awaited,
	.reload = reload,
	.stop = stop,
};
static request_handler *serve_http;
/* Each is kept until a request changes it, so that any input can be played again by itself. */
static struct subject subjects[SUBJECT_VARIANTS], *subject;
static bool time_has_passed;

struct server *server_open(const struct instance *instance, int socket, const char *terminator,
			   request_handler *handle)
{
	close(socket);
	serve_http = handle;
	return (struct server *)instance;
}

const struct instance *client_instance(const struct client *client)
{
	return &the_instance;
}

struct evbuffer *client_output(const struct client *client)
{
	return client->output;
}

void client_finish(struct client *client)
{
	client->finished = true;
}

void client_hold(struct client *client)
{
}

void client_run(struct client *client, struct job job)
{
	enum job_step step;

	for (int steps = 0; (step = job.step(client, job.state)) != JOB_DONE; steps++) {
		require(steps < JOB_STEPS_MAX);
		if (step == JOB_WAIT) {
			vnet_run(subject->net, JOB_PAUSE);
			loop.clock.now = vnet_now(subject->net);
			time_has_passed = true;
		}
	}
	if (job.release)
		job.release(job.state);
	client->finished = true;
}

void workqueue_add(struct workqueue *queue, struct work *work, work_fn *run, work_fn *done)
{
	run(work);
	done(work);
}

bool workqueue_is_idle(const struct workqueue *queue)
{
	return true;
}

const struct known_interface *interfaces_first(const struct interfaces *interfaces)
{
	return NULL;
}

const struct known_interface *interfaces_find(const struct interfaces *interfaces, uint32_t ifindex)
{
	return NULL;
}

const struct pin_obstacle *datapath_pin_obstacle(const struct datapath *datapath)
{
	static const struct pin_obstacle none;

	(void)datapath;
	return &none;
}

struct attachment_view datapath_attachment(const struct link *link)
{
	return (struct attachment_view){.hook = "tc", .reason = "a virtual link"};
}

bool replay_is_on(const struct link *link)
{
	return link->config->replay.enabled;
}

struct replay_view replay_view(const struct link *link)
{
	return (struct replay_view){.state = replay_is_on(link) ? "on" : "off"};
}

uint64_t replay_flow_count(const struct datapath *datapath UNUSED, const struct addr *source UNUSED,
			   const struct addr *group UNUSED)
{
	return 0;
}

struct flow_rates rates_of(const struct datapath *datapath, const struct flow_name *name)
{
	return (struct flow_rates){name->group.words[3], 1};
}

void rates_graph(const struct datapath *datapath, const struct flow_name *name,
		 uint64_t graph[RATE_GRAPH_COLUMNS])
{
	memset(graph, 0, RATE_GRAPH_COLUMNS * sizeof(*graph));
}

bool channels_find(const struct datapath *datapath, const struct flow_name *name,
		   struct channel_view *view)
{
	return false;
}

bool channels_next(const struct datapath *datapath, uint32_t *cursor, struct channel_view *view)
{
	return false;
}

struct channel_troubles channels_troubles(const struct link *link)
{
	return (struct channel_troubles){0};
}

void merge_view(const struct datapath *datapath UNUSED, const struct flow_spec *spec,
		struct path_view views[MERGE_PATHS])
{
	for (int i = 0; i < MERGE_PATHS; i++)
		views[i] = (struct path_view){.state = spec->merge.paths[i].link ? PATH_OK
										 : PATH_NONE};
}

struct merge_summary merge_summarize(const struct datapath *datapath UNUSED)
{
	return (struct merge_summary){0};
}

int merge_memory_error(const struct datapath *datapath UNUSED,
		       const struct merge_config *entry UNUSED)
{
	return 0;
}

uint64_t datapath_count(const struct datapath *datapath, uint32_t counter)
{
	(void)datapath;
	return counter;
}

struct heartbeat_health heartbeats_health(const struct heartbeats *heartbeats)
{
	return (struct heartbeat_health){0};
}

static void choose_subject(unsigned variant)
{
	subject = &subjects[variant];
	if (!subject->net) {
		*subject = subject_create(variant);
		subject->net->logging = false;

		struct company company = company_create(subject, variant);

		for (enum family family = 0; family < FAMILY_COUNT; family++)
			company_join(&company, family);
		require(tree_flow_count(subject->router->router));
	}
	the_instance.router = subject->router->router;
	loop.clock.now = vnet_now(subject->net);
	time_has_passed = false;
}

/* Whatever the request has set in motion gets time to go wrong. */
static void discard_subject(void)
{
	vnet_run(subject->net, 5 * SEC_NS);
	vnet_destroy(subject->net);
	subject->net = NULL;
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	check_logs();
	for (unsigned variant = 0; variant < SUBJECT_VARIANTS; variant++)
		choose_subject(variant);
	subject->router->config->metrics.port = 0; /* the socket is bound, and closed unused */
	require(http_open(&the_instance));
	return 0;
}

/* Lines of JSON, of which the last and no other gives the outcome. */
static void check_control_reply(struct evbuffer *reply)
{
	for (char *line; (line = evbuffer_readln(reply, NULL, EVBUFFER_EOL_LF)); free(line)) {
		json_t *message = json_loads(line, 0, NULL);
		bool is_outcome =
			json_object_get(message, "ok") || json_object_get(message, "error");

		require(message && is_outcome == !evbuffer_get_length(reply));
		require_printable(row_text(message, "note"));
		json_decref(message);
	}
	require(!evbuffer_get_length(reply));
}

static void check_http_reply(struct evbuffer *reply)
{
	static const char field[] = "Content-Length: ";
	size_t length = SIZE_MAX;
	char *line;

	for (; (line = evbuffer_readln(reply, NULL, EVBUFFER_EOL_CRLF)) && *line; free(line))
		if (strncmp(line, field, strlen(field)) == 0)
			length = strtoul(line + strlen(field), NULL, 10);
	free(line);
	require(length == evbuffer_get_length(reply));
}

static void ask(request_handler *serve, void (*check)(struct evbuffer *reply), const char *text)
{
	struct client client = {.output = evbuffer_new()};
	char *request = strdup(text);

	require(client.output && request);
	serve(&client, request);
	require(client.finished && evbuffer_get_length(client.output));
	check(client.output);
	evbuffer_free(client.output);
	free(request);
}

static bool is_about_roles(const char *request)
{
	json_t *message = json_loads(request, 0, NULL);
	const char *command = row_text(message, "command");
	bool found = !strcmp(command, "drain") || !strcmp(command, "undrain") ||
		     !strcmp(command, "reelect");

	json_decref(message);
	return found;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	if (!size)
		return 0;

	char *request = strndup((const char *)data + 1, size - 1);

	require(request);
	choose_subject(data[0] % SUBJECT_VARIANTS);
	ask(request_serve, check_control_reply, request);
	ask(serve_http, check_http_reply, request);
	if (time_has_passed || is_about_roles(request))
		discard_subject();
	free(request);
	return 0;
}
