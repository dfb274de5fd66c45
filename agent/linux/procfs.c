#include "linux/procfs.h"

#include <stdlib.h>
#include <string.h>

#include "base/path.h"

bool procfs_any(const char *table, bool (*matches)(const char *line, void *context), void *context)
{
	FILE *file = fopen(path_of("/proc/self/net", table).text, "re");
	bool found = false;
	char line[256];

	if (!file)
		return false;
	/* Only igmp6 has no heading. */
	for (bool heading = strcmp(table, "igmp6") != 0; !found && fgets(line, sizeof(line), file);
	     heading = false)
		found = !heading && (!matches || matches(line, context));
	fclose(file);
	return found;
}

const char *procfs_column(const char *line, unsigned place)
{
	for (line += strspn(line, " "); place--; line += strspn(line, " "))
		line += strcspn(line, " ");
	return line;
}

unsigned long procfs_local_port(const char *line)
{
	const char *port = strchr(procfs_column(line, 1), ':');

	return port ? strtoul(port + 1, NULL, 16) : 0;
}
