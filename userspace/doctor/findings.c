#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "doctor/doctor.h"

void findings_add(struct findings *findings, const char *check, enum grade grade,
		  const char *format, ...)
{
	va_list args;

	if (findings->count == ARRAY_SIZE(findings->items))
		grade = (enum grade)max_u64(grade, findings->items[--findings->count].grade);

	struct finding *finding = &findings->items[findings->count++];

	*finding = (struct finding){ .check = check, .grade = grade };
	va_start(args, format);
	vsnprintf(finding->detail, sizeof(finding->detail), format, args);
	va_end(args);
}

void findings_cure(struct findings *findings, const char *format, ...)
{
	struct finding *finding = &findings->items[findings->count - 1];
	const char *joint = *finding->cure ? " && " : "";
	char command[sizeof(finding->cure)];
	va_list args;

	va_start(args, format);

	const size_t length = (size_t)vsnprintf(command, sizeof(command), format, args);

	va_end(args);
	if (strlen(finding->cure) + strlen(joint) + length < sizeof(finding->cure))
		stpcpy(stpcpy(strchr(finding->cure, '\0'), joint), command);
}
