# Replaces the stock service managers of @target@.
# Inherit this file in a product's makefile. It stops a build that the programs do not fit, since a
# device whose service manager cannot start does not boot.

ifeq ($(wildcard $(LOCAL_PATH)/Android.bp),)
$(error Copy the whole directory that "make android" wrote, and use inherit-product on its product.mk)
endif
@our@_dir := $(LOCAL_PATH)

@our@_nested := $(dir $(wildcard $(LOCAL_PATH)/*/product.mk))
ifneq ($(@our@_nested),)
$(error $(@our@_nested) was copied into $(LOCAL_PATH), and not over it, so the build would keep the old daemon. Remove $(LOCAL_PATH) and copy again)
endif

# A tree goes by its codename while it is a preview, and then by its SDK level.
@our@_tree := $(or $(filter-out REL,$(PLATFORM_VERSION_CODENAME)),$(PLATFORM_SDK_VERSION))
@our@_release_of = $(patsubst $(1):%,%,$(filter $(1):%,@releases@))
@our@_known := $(call @our@_release_of,$(@our@_tree))
@our@_release := $(or $(@our@_known),$(call @our@_release_of,$(PLATFORM_SDK_VERSION)),@newest@)
@our@_preview := $(if $(@our@_known),,PREVIEW=$(@our@_tree) )
@our@_remedy = Run "make android RELEASE=$(@our@_release) $(@our@_preview)ARCH=$(1) @recovery@OUT=$(abspath $(@our@_dir))" in a checkout of servicemanager

ifeq ($(@our@_tree),)
$(error $(LOCAL_PATH) is for @target@, and this tree sets no PLATFORM_SDK_VERSION to compare that with)
endif
ifeq ($(filter @trees@,$(@our@_tree)),)
$(error $(LOCAL_PATH) is for @target@, but this tree is $(if $(@our@_known),Android $(@our@_known),of the unknown release $(@our@_tree)). $(call @our@_remedy,@arch@))
endif

# The board is read after the product, so its checks wait inside two variables that the build expands
# later. They add nothing to either, and a board that overwrites one leaves the other.
@our@_check_arch = $(if $(filter-out @arch@,$(TARGET_ARCH)),$(error $(@our@_dir) is for @target@, but this board is $(TARGET_ARCH). $(call @our@_remedy,$(TARGET_ARCH))))
@our@_check_policy =
@our@_check_board = $(@our@_check_arch)$(@our@_check_policy)
SOONG_CONFIG_NAMESPACES += @our@
SOONG_CONFIG_@our@ := check_board
SOONG_CONFIG_@our@_check_board = $(@our@_check_board)
BOARD_SEPOLICY_M4DEFS += $(@our@_check_board)
