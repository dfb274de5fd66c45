#include "config/config.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <malloc.h>
#include <string.h>

#include "base/memory.h"
#include "config/merge.h"
#include "config/schema.h"

static struct config *finish(struct document *document, struct config *config, bool good)
{
	good = good && config_settle(document, config);
	document_free(document);
	if (good)
		return config;
	config_free(config);
	return NULL;
}

/* Before any other key: a later format may have keys that this one does not know. */
static bool check_version(const struct document *document)
{
	const struct node *version = document_find(document->root, "version");
	uint32_t number;
	const struct document quiet = {.name = "", .error = &(struct config_error){""}};

	return !version || schema_number.read(&quiet, &config_keys[0], version, &number) ||
	       document_refuse(document, version->line,
			       "version: this pimlatch reads version %u, not `%.64s`",
			       CONFIG_VERSION, version->text);
}

static struct config *parse(struct document *document, const char *text, size_t length)
{
	const struct key top = {.name = "the file", .keys = config_keys};
	struct config *config = config_create();

	return finish(
		document, config,
		document_read(document, text, length) && check_version(document) &&
			schema_read_section(document, &top, SCOPE_ANY, document->root, config));
}

static struct document new_document(const char *name, struct config_error *error)
{
	*error->text = '\0';
	return (struct document){.name = name, .error = error};
}

struct config *config_parse(const char *name, const char *text, size_t length,
			    struct config_error *error)
{
	struct document document = new_document(name, error);

	return parse(&document, text, length);
}

static struct config *load(struct document *document)
{
	char *text = xreallocarray(NULL, DOCUMENT_BYTES_MAX + 1, 1);
	/* Opened without waiting, so that a FIFO with no writer cannot hold up a reload. */
	int descriptor = open(document->name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	FILE *file =
		descriptor < 0 || fcntl(descriptor, F_SETFL, 0) ? NULL : fdopen(descriptor, "r");
	size_t length = file ? fread(text, 1, DOCUMENT_BYTES_MAX + 1, file) : 0;
	struct config *config = NULL;

	if (!file || ferror(file))
		document_refuse(document, 0, "cannot read it: %s", strerror(errno));
	else
		config = parse(document, text, length);
	if (file)
		fclose(file);
	free(text);
	malloc_trim(0); /* the tree of a long file would otherwise stay resident */
	return config;
}

struct config *config_load(const char *path, struct config_error *error)
{
	struct document document = new_document(path, error);

	return load(&document);
}

struct config *config_check(const char *path, FILE *errors)
{
	struct config_faults faults = {0};
	struct document document = {path, &(struct config_error){""}, .faults = &faults};
	struct config *config = load(&document);

	config_faults_report(&faults, errors);
	return config;
}

struct config *config_from_names(const char *const *lans, const char *const *uplinks,
				 struct config_error *error)
{
	struct document document = new_document("command line", error);
	struct config *config = config_create();
	bool good = true;

	for (; good && *lans; lans++)
		good = config_add_interface(&document, config, true, *lans, 0, NULL);
	for (; good && *uplinks; uplinks++)
		good = config_add_interface(&document, config, false, *uplinks, 0, NULL);
	return finish(&document, config, good);
}

bool config_refuse(struct config_error *error, const char *format, ...)
{
	text_format(error->text, format);
	return false;
}

void config_free(struct config *config)
{
	if (!config)
		return;
	for (size_t i = 0; i < config->interface_count; i++) {
		free(config->interfaces[i].allow_neighbors.items);
		free(config->interfaces[i].static_groups);
		group_list_free(&config->interfaces[i].boundary.allowed);
		group_list_free(&config->interfaces[i].boundary.denied);
	}
	for (char **word = config->on_role_change; word && *word; word++)
		free(*word);
	free(config->on_role_change);
	free(config->interfaces);
	free(config->rps);
	for (size_t i = 0; i < config->route_count; i++)
		free(config->routes[i].interface);
	free(config->routes);
	for (size_t i = 0; i < config->merge_count; i++)
		free(config->merges[i].groups.items);
	free(config->merges);
	free(config->ssm_range.items);
	group_list_free(&config->ssm_map);
	for (size_t i = 0; i < config->monitor_count; i++) {
		free(config->monitors[i].groups.items);
		free(config->monitors[i].name);
	}
	free(config->monitors);
	group_list_free(&config->monitored);
	free(config->control_group);
	free(config);
}

json_t *config_to_json(const struct config *config)
{
	return schema_write_section(config_keys, SCOPE_ANY, config);
}

bool config_is_pattern(const struct interface_config *interface)
{
	return strpbrk(interface->pattern, "*?[") != NULL;
}

const struct interface_config *config_find_interface(const struct config *config, const char *name)
{
	const struct interface_config *match = NULL;

	for (size_t i = 0; i < config->interface_count; i++) {
		const struct interface_config *interface = &config->interfaces[i];

		if (strcmp(interface->pattern, name) == 0)
			return interface;
		if (!match && config_is_pattern(interface) &&
		    fnmatch(interface->pattern, name, 0) == 0)
			match = interface;
	}
	return match;
}

bool config_is_ssm(const struct config *config, const struct addr *group)
{
	for (size_t i = 0; i < config->ssm_range.count; i++)
		if (prefix_contains(&config->ssm_range.items[i], group))
			return true;
	return false;
}
