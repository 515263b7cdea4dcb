# Replaces the stock service managers. In a product's makefile:
#
#     $(call inherit-product, external/servicemanager/product.mk)
#
# The stock modules stay in PRODUCT_PACKAGES; Android.bp supplies preferred modules of their names.
PRODUCT_SOONG_NAMESPACES += $(LOCAL_PATH)
$(call soong_config_set,rust_servicemanager,system,true)
$(call soong_config_set,rust_servicemanager,vendor,true)
