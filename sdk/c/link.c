// wfhost.c refers to this, to pull in an object file that holds the component's type.
// The linker reads that type from activity.wit instead, so that no binary has to be kept.
void __component_type_object_force_link_wfhost(void) {}
