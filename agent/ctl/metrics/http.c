/*
 * This is not libevent's HTTP server, which puts no bound on its connections: anyone who can reach
 * the port could use up the agent's descriptors.
 */
#include "ctl/metrics/http.h"

#include <errno.h>
#include <netinet/in.h>
#include <string.h>
#include <unistd.h>

#include "ctl/facts.h"
#include "ctl/metrics/metrics.h"

static void write_head(struct client *client, const char *status, size_t length)
{
	evbuffer_add_printf(client_output(client),
			    "HTTP/1.1 %s\r\n"
			    "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
			    "Content-Length: %zu\r\n"
			    "Allow: GET\r\n"
			    "Connection: close\r\n\r\n",
			    status, length);
}

static void respond(struct client *client, const char *status, const char *text)
{
	char line[LOG_LINE_MAX];

	text_escape(line, sizeof(line), text);
	write_head(client, status, strlen(line) + 1);
	evbuffer_add_printf(client_output(client), "%s\n", line);
	client_finish(client);
}

static enum job_step step_scrape(struct client *client, void *scrape)
{
	struct evbuffer *text = metrics_step(scrape);

	if (!text)
		return JOB_MORE;
	write_head(client, "200 OK", evbuffer_get_length(text));
	evbuffer_add_buffer(client_output(client), text);
	return JOB_DONE;
}

static void release_scrape(void *scrape)
{
	metrics_free(scrape);
}

static void serve_http(struct client *client, char *request)
{
	const struct instance *instance = client_instance(client);
	const char *method = strsep(&request, " "), *path = strsep(&request, " ?\r");
	char why[LOG_LINE_MAX];

	if (!path)
		respond(client, "400 Bad Request", "not an HTTP request");
	else if (strcmp(method, "GET") != 0)
		respond(client, "405 Method Not Allowed", "only GET is served");
	else if (strcmp(path, "/metrics") == 0)
		client_run(client, (struct job){step_scrape, release_scrape,
						metrics_begin(instance), PRIORITY_BULK});
	else if (strcmp(path, "/healthz") == 0)
		respond(client, "200 OK", "healthy");
	else if (strcmp(path, "/readyz") != 0)
		respond(client, "404 Not Found", "see /metrics, /healthz and /readyz");
	else if (facts_ready(instance, why))
		respond(client, "200 OK", "ready");
	else
		respond(client, "503 Service Unavailable", why);
}

static int bind_to(int listener, const struct metrics_config *config)
{
	struct sockaddr_in ipv4 = {.sin_family = AF_INET, .sin_port = htons(config->port)};
	struct sockaddr_in6 ipv6 = {.sin6_family = AF_INET6, .sin6_port = htons(config->port)};
	int on = 1;

	/* An upgrade binds again at once, and at boot the address may come later than we do. */
	setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
	setsockopt(listener, IPPROTO_IP, IP_FREEBIND, &on, sizeof(on));
	ipv4.sin_addr.s_addr = config->address.words[3];
	memcpy(&ipv6.sin6_addr, &config->address, sizeof(ipv6.sin6_addr));
	if (addr_family(&config->address) == FAMILY_IPV4)
		return bind(listener, (struct sockaddr *)&ipv4, sizeof(ipv4));
	return bind(listener, (struct sockaddr *)&ipv6, sizeof(ipv6));
}

struct server *http_open(const struct instance *instance)
{
	const struct metrics_config *config = &instance->router->config->metrics;
	int listener = socket(family_domain(addr_family(&config->address)),
			      SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	struct server *server = NULL;

	if (listener >= 0 && bind_to(listener, config) == 0)
		server = server_open(instance, listener, "\r\n\r\n", serve_http);
	if (server)
		return server;
	log_error("cannot serve metrics on %s port %u: %s; correct `metrics`, and reload",
		  addr_text(&config->address), config->port, strerror(errno));
	if (listener >= 0)
		close(listener);
	return NULL;
}
