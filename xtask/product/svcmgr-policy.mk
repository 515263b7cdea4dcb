# Only a debug build has svcmgr, so a user build gets nothing but the daemons.
ifneq ($(TARGET_BUILD_VARIANT),user)
@our@_policy := $(LOCAL_PATH)/sepolicy/private
@policy@ := $(filter-out $(@our@_policy),$(@policy@)) $(@our@_policy)
@our@_check_policy = $(if $(filter $(@our@_policy),$(@policy@)),,$(error A makefile overwrites @policy@, and so drops $(@our@_policy). Write += there in place of :=, or name that directory there too))
# Without a system_ext partition, svcmgr and its policy are in /system/system_ext.
PRODUCT_ARTIFACT_PATH_REQUIREMENT_ALLOWED_LIST += $(TARGET_COPY_OUT_SYSTEM_EXT)/%
endif
