/*
 * Requests on the control socket and by HTTP, to an agent with no links. This file stands in for
 * the server and for agent/sys. Every request must get an answer that ends.
 */
#include <string.h>
#include <unistd.h>

#include "ctl/http.h"
#include "ctl/requests.h"
#include "fuzz/fuzz.h"
#include "sys/datapath/datapath.h"
#include "sys/heartbeat.h"
#include "sys/interfaces.h"

#define JOB_STEPS_MAX 1000

#pragma GCC diagnostic ignored "-Wunused-parameter"

struct client {
	struct evbuffer *output;
	bool finished;
};

static struct agent the_agent = {.instance = "fuzz", .config_path = "fuzz.yaml"};
static request_handler *serve_http;

struct server *server_open(struct agent *agent, int socket, const char *terminator,
			   request_handler *handle)
{
	close(socket);
	serve_http = handle;
	return (struct server *)agent;
}

struct agent *client_agent(const struct client *client)
{
	return &the_agent;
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
	for (int steps = 0; job.step(client, job.state) != JOB_DONE; steps++)
		require(steps < JOB_STEPS_MAX);
	if (job.release)
		job.release(job.state);
	client->finished = true;
}

bool agent_reload(struct agent *agent, struct config_error *error)
{
	return true;
}

void agent_stop(struct agent *agent, enum stop_reason reason)
{
}

const struct known_interface *interfaces_first(const struct interfaces *interfaces)
{
	return NULL;
}

const struct known_interface *interfaces_find(const struct interfaces *interfaces, uint32_t ifindex)
{
	return NULL;
}

bool datapath_is_pinned(const struct datapath *datapath)
{
	return false;
}

void datapath_visit_counters(struct datapath *datapath,
			     void (*visit)(const char *name, const char *help, uint64_t value,
					   void *context),
			     void *context)
{
}

struct heartbeat_health heartbeats_health(const struct heartbeats *heartbeats)
{
	return (struct heartbeat_health){0};
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	const char *yaml = "lans: {eth1: {}}\nrps: [{address: 192.0.2.1}]";
	struct config_error error;

	check_logs();
	the_agent.config = config_parse("fuzz", yaml, strlen(yaml), &error);
	require(the_agent.config);
	the_agent.config->metrics.port = 0; /* the socket is bound, and closed unused */
	the_agent.router = router_create(&the_agent, &the_agent.clock, the_agent.config, 1);
	require(http_open(&the_agent));
	return 0;
}

static void ask(request_handler *serve, const uint8_t *data, size_t size)
{
	struct client client = {.output = evbuffer_new()};
	char *request = strndup((const char *)data, size);

	require(client.output && request);
	serve(&client, request);
	require(client.finished && evbuffer_get_length(client.output));
	evbuffer_free(client.output);
	free(request);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	ask(serve_request, data, size);
	ask(serve_http, data, size);
	return 0;
}
